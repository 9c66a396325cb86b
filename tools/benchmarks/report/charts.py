"""Draws the two charts as SVG. As a program it draws the curves: charts.py FILE.json FILE.svg"""

import json
import sys
from itertools import groupby
from math import ceil, floor, log10
from operator import itemgetter
from pathlib import Path

import matplotlib  # type: ignore[import]
from matplotlib.figure import Figure  # type: ignore[import]

from results import RATE, Result, Run, Trial, results_of
from tables import as_ratio

BLUE, GREEN, RED, GREY = "#2a6fb0", "#2f9e77", "#c8553d", "#666666"

matplotlib.rcdefaults()
matplotlib.rcParams.update({
    # Words stay text as they were given, and the same results give the same file.
    "svg.fonttype": "none", "text.parse_math": False, "svg.hashsalt": "parklot",
    "font.sans-serif": ["DejaVu Sans"], "font.size": 9, "axes.titlesize": 9,
    "axes.titleweight": "bold", "figure.titlesize": 10, "figure.titleweight": "bold",
    "figure.constrained_layout.w_pad": 0.12, "figure.constrained_layout.h_pad": 0.08,
    "axes.axisbelow": True, "grid.color": "#e4e4e4", "legend.frameon": False,
    "xtick.bottom": False, "ytick.left": False,
    **{f"axes.spines.{side}": False for side in ("left", "right", "top", "bottom")}})

# The rows of the bar chart, with the type and the load of each.
HEADLINES = {
    "mutex/uncontended": ("Mutex", "uncontended"),
    "mutex/tiny/2t": ("Mutex", "tiny section, 2 threads"),
    "mutex/tiny/64t": ("Mutex", "tiny section, 64 threads"),
    "mutex/busy/200ns/8t": ("Mutex", "200 ns section, 8 threads"),
    "condvar/ping-pong": ("Condvar", "ping-pong"),
    "condvar/broadcast/64": ("Condvar", "broadcast to 64"),
    "rwlock/0%-writes/2t": ("RwLock", "2 readers"),
    "rwlock/10%-writes/8t": ("RwLock", "10% writes, 8 threads"),
    "queue/8B/1:1": ("RingQueue", "1 to 1"),
    "queue/8B/4:4": ("RingQueue", "4 to 4"),
    "seqlock/two-readers": ("SeqLock", "2 readers")}

# The contenders whose column headings say too little.
FULL_NAMES = {
    "absl": "Abseil", "absl-new": "new Abseil", "tbb": "oneTBB", "rust": "Rust's parking_lot",
    "folly-shared": "folly SharedMutex", "folly-distributed": "folly DistributedMutex",
    "folly-mpmc": "folly MPMCQueue", "atomic_queue": "atomic_queue, which only spins"}


def full_name(name: str) -> str:
    return FULL_NAMES.get(name, name)


def save(figure: Figure, notes: list[str], path: str) -> None:
    figure.supxlabel("\n".join(notes), x=0.02, ha="left", color=GREY, size=8, linespacing=1.5)
    figure.savefig(path, format="svg", metadata={"Creator": None, "Date": None})


def draw_headlines(runs: list[Run], path: str) -> None:
    """Each bar is the lowest ratio of any run. Rows that were not run are left out."""
    bars = [min(results, key=Result.ratio)
            for row in HEADLINES if (results := results_of(row, runs))]
    if not bars:
        raise ValueError(f"it needs one of these rows: {' '.join(HEADLINES)}")
    peers, guests = [], []
    for bar in bars:
        kind, load = HEADLINES[bar.row]
        names = [full_name(each.name) for each in bar.contenders[1:] if not each.is_guest]
        peers.append(f"Peers of {kind}: {', '.join(names)}")
        guests += [f"{kind}, {load} leaves out {full_name(each.name)} "
                   f"({as_ratio(bar.ratio(RATE, each))}× against it)"
                   for each in bar.contenders if each.is_guest]
    notes = [*guests, *dict.fromkeys(peers)]
    if len(runs) > 1:
        notes.append(f"Each bar is the lowest of {len(runs)} runs")
    notes += dict.fromkeys(f"Measured on: {run.machine}" for run in runs)

    figure = Figure((7.5, 1.2 + 0.26 * len(bars) + 0.17 * len(notes)), layout="constrained")
    figure.suptitle("parklot's throughput over that of the fastest peer, named at each bar")
    axes = figure.subplots()
    for y, bar in enumerate(bars):
        end = min(max(bar.ratio(), 0.5), 64)
        axes.barh(y, end - 1, left=1, height=0.65, color=BLUE if end >= 1 else RED)
        label = f"{as_ratio(bar.ratio())}× {full_name(bar.best_peer(RATE).name)}"
        axes.text(max(end, 1) * 1.06, y, label, va="center")
    axes.set(xscale="log", xlim=(0.5, 64), ylim=(len(bars) - 0.5, -0.5),
             xlabel="Logarithmic axis; above 1× parklot is faster")
    axes.set_xticks([2**power for power in range(7)], [f"{2**power}×" for power in range(7)])
    axes.set_yticks(range(len(bars)), [", ".join(HEADLINES[bar.row]) for bar in bars])
    axes.minorticks_off()
    axes.grid(axis="x")
    axes.axvline(1, color=GREY, linewidth=1)
    save(figure, notes, path)


def draw_panel(axes: "matplotlib.axes.Axes", points: list[Trial]) -> None:
    our_colours, other_colours = iter([BLUE, GREEN]), iter([RED, GREY])
    for name, group in groupby(points, lambda point: str(point["name"]).split("/")[0]):
        cpus, rates, ours = zip(*map(itemgetter("cpus", "rate", "ours"), group))
        axes.loglog(cpus, rates, label=name, marker=".", linewidth=2 if ours[0] else 1.2,
                    color=next(our_colours if ours[0] else other_colours))
    # A count just below the last has no room for its label.
    ticks = [count for count in cpus if count == cpus[-1] or count * 1.9 < cpus[-1]]
    axes.set_xticks(ticks, [f"{count:g}" for count in ticks])
    # Rates span whole powers of ten.
    powers = [floor(log10(max(point["rate"], 1e-3))) for point in points]
    decades = [10.0**power for power in range(min(powers), max(powers) + 2)]
    axes.set_yticks(decades, [f"{rate:g}" for rate in decades])
    axes.set_ylim(decades[0], decades[-1])
    axes.minorticks_off()
    axes.grid(axis="y")
    axes.legend(loc="upper left", bbox_to_anchor=(0, -0.1), labelspacing=0.2)


def draw_curves(source: str, path: str) -> None:
    """Draws what write_curves() in ../scaling/curves.h has written."""
    document = json.loads(Path(source).read_bytes())
    panels = [list(points) for _, points in groupby(document["benchmarks"], itemgetter("label"))]
    rows = ceil(len(panels) / 3)
    figure = Figure((9.7, 1.1 + 2.8 * rows), layout="constrained")
    figure.suptitle(f"{document['context']['title']}\nMillion operations a second, "
                    "against CPUs with one thread each; both logarithmic")
    for number, points in enumerate(panels, 1):
        draw_panel(figure.add_subplot(rows, 3, number, title=points[0]["label"]), points)
    save(figure, [document["context"]["notes"]], path)


if __name__ == "__main__":
    draw_curves(*sys.argv[1:])
