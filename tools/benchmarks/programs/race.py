#!/usr/bin/env python3
"""Races unchanged programs under parklot-run against the same on glibc. Use tools/bench --programs."""

import argparse
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from loads import EMPTY_SECTIONS, LOADS, Load, LoadFailed, Trial

# For the programs' files, so that the disk is not what is measured.
IN_MEMORY = "/dev/shm"

GOAL_OF_A_PROFILE = 0.95


def cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def measure(load: Load, launcher: list[str], threads: int, tools: Path) -> tuple[float, float]:
    """The rate, and the CPU time of the whole program. Its amount of work is fixed."""
    parent = IN_MEMORY if os.access(IN_MEMORY, os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        before = cpu_seconds()
        rate = load.rate(Trial(launcher, threads, Path(folder), tools))
        return rate, cpu_seconds() - before


def contenders(options: argparse.Namespace) -> dict[str, list[str]]:
    """The name and the launcher of the one that is judged, and then of its peer."""
    if options.profile:
        return {"on": [options.launcher, "--profile-locks", os.devnull], "off": [options.launcher]}
    return {"parklot": [options.launcher], "glibc": []}


def race(load: Load, threads: int, options: argparse.Namespace) -> list[str]:
    """One row of the table. A ratio is between two neighbouring trials, since the machine drifts."""
    launchers = contenders(options)
    trials: dict[str, list[tuple[float, float]]] = {name: [] for name in launchers}
    measure(load, [], threads, options.tools)  # Warms the caches.
    for number in range(options.rounds):
        for name in sorted(launchers, reverse=number % 2 == 1):
            trials[name].append(measure(load, launchers[name], threads, options.tools))
    pairs = list(zip(*trials.values()))
    low, ratio, high = statistics.quantiles([ours[0] / theirs[0] for ours, theirs in pairs], n=4)
    cpu = statistics.median(ours[1] / theirs[1] for ours, theirs in pairs)
    rates = [statistics.median(rate for rate, _ in trials[name]) for name in launchers]
    cells = [f"{rate / 1e6:.3g}" for rate in rates]
    cells += [f"{ratio:.2f}", f"{low:.2f}–{high:.2f}", f"{cpu:.2f}"]
    if options.goals:
        goal = GOAL_OF_A_PROFILE if options.profile else load.goal
        cells.append(f"{goal}" + ("" if ratio >= goal else " MISSED"))
    return cells


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/bench --programs", description=__doc__)
    parser.add_argument("--launcher", required=True, help=argparse.SUPPRESS)
    parser.add_argument("--tools", required=True, type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--rounds", type=int, default=21, help="pairs of trials for each row")
    parser.add_argument("--goals", action="store_true", help="add each row's goal")
    parser.add_argument("--profile", action="store_true", help="race a profile against none")
    parser.add_argument("rows", nargs="?", default="", metavar="ROW_REGEX")
    options = parser.parse_args()
    if options.rounds < 3:
        parser.error("--rounds must be 3 or more")
    loads = LOADS + [EMPTY_SECTIONS] * options.profile
    rows = {f"{load.name}/{threads}t": (load, threads) for load in loads for threads in (2, 8)}
    try:
        chosen = [name for name in rows if re.search(options.rows, name)]
    except re.error as error:
        parser.error(f"{options.rows} is not a regular expression: {error}")
    if not chosen:
        parser.error(f"no row matches {options.rows}; there are: {' '.join(rows)}")

    heads = [*contenders(options), "rate", "middle half", "CPU"] + ["goal"] * options.goals
    print("| million a second |", " | ".join(heads), "|")
    print("|---|" + "--:|" * len(heads))
    for name in chosen:
        try:
            print(f"| {name} |", " | ".join(race(*rows[name], options)), "|", flush=True)
        except (LoadFailed, OSError, subprocess.TimeoutExpired) as error:
            print(f"bench: {name}: {error}", file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
