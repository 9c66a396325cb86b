"""Reads a run's trials from Google Benchmark's JSON, and gives their medians and ratios.

A trial is named ROW/CONTENDER/ROUND. Its label is the measure by which the row ranks its
contenders, and ../main.cc sets its counters.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

# As in ../rows.h.
RANDOM_ROWS, CONTAINER_ROWS, ALONE = "random/", "containers/", "alone"
MEASURES = RATE, P99, WORST, CPU = "rate", "p99_us", "worst_ms", "cpu_us"

Trial = dict[str, Any]


@dataclass
class Contender:
    name: str
    is_guest: bool  # A guest is shown, and never counts as the best peer.
    medians: dict[str, float]  # By measure. One that the row does not have is zero.


@dataclass
class Goal:
    ratio: float
    measure: str
    peer: str  # Empty for the best peer of the row.


@dataclass
class Result:
    """What one run found for one row."""

    row: str
    measure: str
    transfer_ns: float  # What moving a cache line between two CPUs cost. Zero if not measured.
    contenders: list[Contender]  # parklot first.
    goals: list[Goal]

    def named(self, name: str) -> Contender | None:
        return next((each for each in self.contenders if each.name == name), None)

    def best_peer(self, by: str) -> Contender:
        return min(self.contenders[1:],
                   key=lambda peer: (peer.is_guest, peer.medians[by] == 0, self.ratio(by, peer)))

    def ratio(self, of: str = RATE, peer: Contender | None = None) -> float:
        """How many times better than `peer` parklot is. Zero if either lacks the measure.

        With no `peer`, a rate is against the fastest, and the rest against the row's best.
        """
        peer = peer or self.best_peer(RATE if of == RATE else self.measure)
        ours, theirs = self.contenders[0].medians[of], peer.medians[of]
        if ours == 0 or theirs == 0:
            return 0
        return ours / theirs if of == RATE else theirs / ours

    def limit(self) -> float:
        """The best peer's rate, or that of ALONE if higher. Zero if the row has no ALONE."""
        alone = self.named(ALONE)
        return max(alone.medians[RATE], self.best_peer(RATE).medians[RATE]) if alone else 0

    def ratio_to_limit(self) -> float:
        return self.contenders[0].medians[RATE] / self.limit() if self.limit() else 0


@dataclass
class Run:
    seed: str
    machine: str
    results: dict[str, Result]  # By row.
    failures: list[str]  # The trials that counted wrongly.


def sum_up(row: str, by_name: dict[str, list[Trial]]) -> Result:
    trials = [trial for own in by_name.values() for trial in own]
    first = trials[0]
    contenders = [
        Contender(name, own[0]["contender"] + first["guests"] >= first["contenders"],
                  {measure: median(trial[measure] for trial in own) for measure in MEASURES})
        for name, own in sorted(by_name.items(), key=lambda item: int(item[1][0]["contender"]))]
    goals = [Goal(first[key], *key.split("/")[2:]) for key in first if key.startswith("goal/")]
    transfer_ns = median(trial["transfer_ns"] for trial in trials)
    return Result(row, first["label"], transfer_ns, contenders, goals)


def read_run(path: Path) -> Run:
    """A row is left out unless each of its contenders has a sound trial."""
    document = json.loads(path.read_bytes())
    run = Run(document["context"]["seed"], document["context"]["machine"], {}, [])
    rows: dict[str, dict[str, list[Trial]]] = {}
    for trial in document["benchmarks"]:
        if trial.get("error_occurred"):
            run.failures.append(f"{trial['name']}: {trial['error_message']}")
        elif trial["run_type"] == "iteration":
            row, name, _ = trial["name"].split("/iterations:")[0].rsplit("/", 2)
            rows.setdefault(row, {}).setdefault(name, []).append(trial)
    for row, by_name in rows.items():
        if all(own[0]["contenders"] == len(by_name) for own in by_name.values()):
            run.results[row] = sum_up(row, by_name)
    return run


def results_of(row: str, runs: list[Run]) -> list[Result]:
    return [run.results[row] for run in runs if row in run.results]
