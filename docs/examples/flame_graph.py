"""Draws folded stacks of microseconds from standard input as an SVG that holds no script."""

import sys
import zlib
from collections import Counter
from html import escape

WIDTH, ROW, CHARACTER = 800, 26, 8

totals: Counter[tuple[str, ...]] = Counter()
for line in sys.stdin:
    stack, _, micros = line.rpartition(" ")
    frames = ("all waits", *stack.split(";"))
    for depth in range(len(frames)):
        totals[frames[: depth + 1]] += int(micros)
if not totals:
    sys.exit("the profile is empty")

height = ROW * max(map(len, totals))
print(f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}">')
next_left: dict[tuple[str, ...], float] = {(): 0}
for path, waited in sorted(totals.items()):
    width = WIDTH * waited / totals[path[:1]]
    left = next_left[path] = next_left[path[:-1]]
    next_left[path[:-1]] += width
    top = height - ROW * len(path)
    label = f"{path[-1]} {waited / 1000:.0f} ms"
    if len(label) * CHARACTER > width - 8:
        label = path[-1][: max(0, int(width - 8) // CHARACTER)]
    green = 140 + zlib.crc32(path[-1].encode()) % 80
    print(
        f'<rect x="{left:.1f}" y="{top}" width="{width:.1f}" height="{ROW}" stroke="white" '
        f'fill="rgb(250,{green},90)"/><text x="{left + 4:.1f}" y="{top + 17}" '
        f'font-family="monospace" font-size="13">{escape(label)}</text>'
    )
print("</svg>")
