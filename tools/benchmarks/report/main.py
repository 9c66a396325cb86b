"""Prints the tables of the benchmark's runs, and draws their chart. Use tools/bench --report."""

import argparse
import sys
from pathlib import Path

from results import Run, read_run, results_of
from tables import print_tables


def run_in(path: str) -> Run:
    try:
        return read_run(Path(path))
    except OSError as error:
        raise argparse.ArgumentTypeError(error) from error
    except (ValueError, LookupError, TypeError) as error:
        raise argparse.ArgumentTypeError(f"{path} is not a whole run: {error!r}") from error


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/bench --report", allow_abbrev=False)
    parser.add_argument("--goals", action="store_true", help="add each row's goal")
    parser.add_argument("--chart", metavar="FILE.svg", help="draw the headline rows")
    parser.add_argument("runs", nargs="+", type=run_in, metavar="FILE.json")
    options = parser.parse_args()
    runs: list[Run] = options.runs
    for row in {row for run in runs for row in run.results}:
        if len({tuple(c.name for c in each.contenders) for each in results_of(row, runs)}) > 1:
            parser.error(f"the runs have different contenders in {row}")

    print_tables(runs, options.goals)
    failures = [failure for run in runs for failure in run.failures]
    for failure in failures:
        print(f"bench: {failure}", file=sys.stderr)
    if options.chart:
        import charts  # Only here, since the tables need no matplotlib.

        try:
            charts.draw_headlines(runs, options.chart)
        except (OSError, ValueError) as error:
            parser.exit(2, f"bench: no chart: {error}\n")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
