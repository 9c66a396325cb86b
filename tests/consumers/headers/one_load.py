#!/usr/bin/env python3
"""Reads x86-64 `objdump -dr --no-show-raw-insn` and checks the probe_* functions in it.

Each must have a way to return without a call, and every such way must touch memory exactly once,
with a plain load. Saving a register on the stack counts as touching memory.
"""

import re
import sys
from collections.abc import Iterator

Code = dict[int, str]


def probes(listing: str) -> dict[str, Code]:
    found: dict[str, Code] = {}
    code: Code = {}
    for line in listing.splitlines():
        if start := re.fullmatch(r"[0-9a-f]+ <(.*)>:", line):
            code = {}
            if re.fullmatch(r"probe_\w+", start[1]):
                found[start[1]] = code
        elif "R_X86_64_" in line:
            code[max(code)] += " <elsewhere>"
        elif instruction := re.fullmatch(r" *([0-9a-f]+):\t(.*)", line):
            code[int(instruction[1], 16)] = instruction[2]
    return found


def returns(code: Code, at: int, path: tuple[int, ...] = ()) -> Iterator[list[str]]:
    """The instructions of each way from `at` to a return that stays in the function."""
    if at not in code or at in path or code[at].startswith("call"):
        return
    text, path = code[at], (*path, at)
    if text.startswith("ret"):
        yield [code[address] for address in path]
        return
    if (jump := re.match(r"j\w+ +([0-9a-f]+) ", text)) and "<elsewhere>" not in text:
        yield from returns(code, int(jump[1], 16), path)
    if not text.startswith("jmp"):
        yield from returns(code, min((later for later in code if later > at), default=-1), path)


def is_one_load(path: list[str]) -> bool:
    touches = [
        text
        for text in path
        if re.search(r"\(|^push|^pop|fence", text) and not re.search(r"^lea|nop", text)
    ]
    return len(touches) == 1 and bool(re.match(r"mov\w* +\S*\(%\w+\),%|cmp[bwlq]? |test", touches[0]))


def main() -> int:
    found = probes(sys.stdin.read())
    if not found:
        sys.exit("no probe_* function in the disassembly")
    failed = False
    for name, code in found.items():
        paths = list(returns(code, min(code)))
        if not paths or not all(map(is_one_load, paths)):
            print(f"{name} is not one load:", *code.values(), sep="\n  ")
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
