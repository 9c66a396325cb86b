"""Prints results as the Markdown tables of docs/performance.md."""

from collections.abc import Callable, Iterable
from statistics import geometric_mean, median

from results import CONTAINER_ROWS, CPU, P99, RANDOM_ROWS, RATE, WORST, Result, Run, results_of

# The goals for the rates of a run's random loads as a whole. The means are geometric.
MEAN_RANDOM_GOAL = 1.02  # Of the best peer.
MEAN_CONTAINER_GOAL = 0.92  # Of the limit.

# A ratio that rounds to less than 0.95 is a loss. Less than that is within the noise.
LOSS_BELOW = 0.945

UNITS = {RATE: "million a second", P99: "p99 in µs", WORST: "worst wait in ms", CPU: "CPU µs a job"}

LEGEND = """\
Under each contender is its median, in the unit that heads the table.
rate, p99, worst, CPU: how many times better parklot is than the best peer; bold below 0.95.
limit: the best peer's rate, or that of one thread alone if that is higher.
CPU time is the whole process's, but only the consumer's in the paced rows.
line ns: what moving a cache line between two CPUs cost at the time."""

# A line of a table: each cell, after the heading of its column. The last is about the goals.
Line = list[tuple[str, str]]


def figure_cell(values: Iterable[float]) -> str:
    value = median(values)
    return f"{value:.0f}" if value >= 1000 else f"{value:.3g}"


def as_ratio(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:.0f}"


def range_of(values: list[float], show: Callable[[float], str] = as_ratio) -> str:
    """Empty if a run lacks the figure."""
    least, most = show(min(values)), show(max(values))
    return "" if min(values) == 0 else least if least == most else f"{least}–{most}"


def ratio_cell(ratios: list[float]) -> str:
    text = range_of(ratios)
    return f"**{text}**" if text and min(ratios) < LOSS_BELOW else text


def goal_cell(goals: str, are_met: bool) -> tuple[str, str]:
    return "goal", goals if are_met else f"{goals} **missed**"


def judge(results: list[Result]) -> tuple[str, bool]:
    """A row's goals in words, and whether every run met them all."""
    words, are_met = [], True
    for goal in results[0].goals:
        ratios = [each.ratio(goal.measure, each.named(goal.peer)) for each in results]
        against = f" of {goal.peer} ({range_of(ratios)})" if goal.peer else ""
        words.append(f"{goal.ratio:g}{against}")
        are_met &= min(ratios) >= goal.ratio
    return ", ".join(words), are_met


def row_line(results: list[Result]) -> Line:
    """From the same row of one run or of several."""
    first = results[0]
    line = [(UNITS[first.measure], first.row)]
    for same in zip(*(each.contenders for each in results)):
        line.append((same[0].name, figure_cell(each.medians[first.measure] for each in same)))
    if first.limit():
        line.append(("limit", figure_cell(each.limit() for each in results)))
        line.append(("of limit", ratio_cell([each.ratio_to_limit() for each in results])))
    tail = ("worst", WORST) if first.measure == WORST else ("p99", P99)
    for heading, measure in ("rate", RATE), tail, ("CPU", CPU):
        line.append((heading, ratio_cell([each.ratio(measure) for each in results])))
    line.append(("line ns", range_of([each.transfer_ns for each in results], "{:.0f}".format)))
    return [*line, goal_cell(*judge(results))]


def mean(loads: list[Result], ratio: Callable[[Result], float]) -> float:
    ratios = [ratio(load) for load in loads]
    return geometric_mean(ratios) if all(ratios) else 0


def worst_cells(heading: str, loads: list[Result], ratio: Callable[[Result], float]) -> Line:
    worst = min(loads, key=ratio)
    return [(heading, ratio_cell([ratio(worst)])), ("in", worst.row)]


def random_line(loads: list[Result]) -> Line:
    rate = mean(loads, Result.ratio)
    return [("mean rate", ratio_cell([rate])),
            ("mean p99", ratio_cell([mean(loads, lambda load: load.ratio(P99))])),
            ("mean CPU", ratio_cell([mean(loads, lambda load: load.ratio(CPU))])),
            *worst_cells("worst rate", loads, Result.ratio),
            goal_cell(f"mean rate {MEAN_RANDOM_GOAL}", rate >= MEAN_RANDOM_GOAL)]


def container_line(loads: list[Result]) -> Line:
    of_limit = mean(loads, Result.ratio_to_limit)
    floor = loads[0].goals[0].ratio
    return [("mean of best peer", ratio_cell([mean(loads, Result.ratio)])),
            *worst_cells("worst", loads, Result.ratio),
            ("mean of limit", ratio_cell([of_limit])),
            *worst_cells("worst", loads, Result.ratio_to_limit),
            goal_cell(f"mean {MEAN_CONTAINER_GOAL} of limit, worst {floor:g} of best peer",
                      of_limit >= MEAN_CONTAINER_GOAL and min(map(Result.ratio, loads)) >= floor)]


def print_lines(lines: list[Line]) -> None:
    """Begins a new table wherever the headings change."""
    previous = None
    for line in lines:
        headings, cells = zip(*line)
        if headings != previous:
            rule = ("---" if name in ("in", "goal") else "--:" for name in headings[1:])
            print(f"\n| {' | '.join(headings)} |\n|---|{'|'.join(rule)}|")
        print(f"| {' | '.join(cells)} |")
        previous = headings


def print_tables(runs: list[Run], shows_goals: bool) -> None:
    # The random loads differ from run to run, so of several runs only their summaries are printed.
    rows = [results_of(row, runs) for row in dict.fromkeys(r for run in runs for r in run.results)
            if len(runs) == 1 or not row.startswith((RANDOM_ROWS, CONTAINER_ROWS))]
    lines = [row_line(results) for results in rows]
    for prefix, summary in (RANDOM_ROWS, random_line), (CONTAINER_ROWS, container_line):
        for run in runs:
            if loads := [each for row, each in run.results.items() if row.startswith(prefix)]:
                lines.append([("seed", run.seed), *summary(loads)])
    print(LEGEND)
    print_lines(lines if shows_goals else [line[:-1] for line in lines])
    if shows_goals:
        met = [judge(results)[1] for results in rows if results[0].goals]
        print(f"\n{met.count(True)} rows met their goals, and {met.count(False)} missed.")
