#include "tools/benchmarks/tables.h"

#include <algorithm>
#include <cmath>
#include <iostream>
#include <string_view>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"

namespace parklot::bench {
namespace {

// A ratio that rounds to less than 0.95 is a loss. Less than that is within the noise.
constexpr double kLossBelow = 0.945;

template <typename Figure>
std::vector<double> in_each(const std::vector<Result>& runs, Figure figure) {
  std::vector<double> values(runs.size());
  std::ranges::transform(runs, values.begin(), figure);
  return values;
}

std::string three_digits(double value) {
  return value >= 1000 ? absl::StrFormat("%.0f", value) : absl::StrFormat("%.3g", value);
}

std::string whole(double value) { return absl::StrFormat("%.0f", value); }

std::string as_ratio(double value) {
  return value < 10 ? absl::StrFormat("%.2f", value) : whole(value);
}

// Empty if a run lacks the figure.
std::string range_of(const std::vector<double>& values, std::string (*format)(double)) {
  const auto [least, most] = std::ranges::minmax(values);
  if (least == 0) return "";
  return format(least) == format(most) ? format(least) : format(least) + "–" + format(most);
}

std::string ratio_cell(const std::vector<double>& ratios) {
  const std::string range = range_of(ratios, as_ratio);
  return range.empty() || std::ranges::min(ratios) >= kLossBelow ? range : "**" + range + "**";
}

Measure tail_of(const Result& result) {
  return result.measure == Measure::kWorstWait ? Measure::kWorstWait : Measure::kP99;
}

const char* unit_of(Measure measure) {
  if (measure == Measure::kRate) return "million a second";
  if (measure == Measure::kP99) return "p99 in µs";
  return measure == Measure::kCpu ? "CPU µs a job" : "worst wait in ms";
}

std::string heading_of(const Result& result, bool shows_goals) {
  std::string names = absl::StrCat("\n| ", unit_of(result.measure), " |");
  std::string rule = "\n|---|";
  for (const Figures& figures : result.contenders) {
    absl::StrAppend(&names, " ", figures.contender, " |");
    rule += "--:|";
  }
  if (result.limit() != 0) {
    names += " limit | of limit |";
    rule += "--:|--:|";
  }
  return absl::StrCat(names, " rate | ", tail_of(result) == Measure::kP99 ? "p99" : "worst",
                      " | CPU | line ns |", shows_goals ? " goal |" : "", rule, "--:|--:|--:|--:|",
                      shows_goals ? "---|\n" : "\n");
}

double ratio_for(const Goal& goal, const Result& result) {
  const Measure measure = goal.measure.value_or(result.measure);
  const auto peer = std::ranges::find(result.contenders, goal.peer, &Figures::contender);
  return peer == result.contenders.end() ? result.ratio(measure) : result.ratio(measure, *peer);
}

std::vector<Result> rows_named(std::string_view prefix, const Run& run) {
  std::vector<Result> rows = run.results;
  std::erase_if(rows, [prefix](const Result& row) { return !row.row.starts_with(prefix); });
  return rows;
}

auto ratio_of(Measure measure) {
  return [measure](const Result& result) { return result.ratio(measure); };
}

template <typename Ratio>
double geometric_mean(const std::vector<Result>& loads, Ratio ratio) {
  double sum = 0;
  for (const double value : in_each(loads, ratio)) sum += std::log(value);
  return std::exp(sum / static_cast<double>(loads.size()));
}

// Two cells: the lowest ratio, and the load that has it.
template <typename Ratio>
std::string worst_cells(const std::vector<Result>& loads, Ratio ratio) {
  const std::vector<double> ratios = in_each(loads, ratio);
  const auto worst = std::ranges::min_element(ratios);
  return absl::StrCat(ratio_cell({*worst}), " | ",
                      loads[static_cast<std::size_t>(worst - ratios.begin())].row);
}

// One line that sums up the loads that a run drew at random.
struct Summary {
  std::string cells;
  bool meets_goals;
};

Summary sum_up_random(const std::vector<Result>& loads) {
  const double mean = geometric_mean(loads, ratio_of(Measure::kRate));
  return {absl::StrCat(ratio_cell({mean}), " | ",
                       ratio_cell({geometric_mean(loads, ratio_of(Measure::kP99))}), " | ",
                       ratio_cell({geometric_mean(loads, ratio_of(Measure::kCpu))}), " | ",
                       worst_cells(loads, ratio_of(Measure::kRate))),
          mean >= kMeanRandomGoal};
}

Summary sum_up_containers(const std::vector<Result>& loads) {
  const auto of_peer = ratio_of(Measure::kRate);
  const double mean_of_limit = geometric_mean(loads, &Result::ratio_to_limit);
  return {absl::StrCat(ratio_cell({geometric_mean(loads, of_peer)}), " | ",
                       worst_cells(loads, of_peer), " | ", ratio_cell({mean_of_limit}), " | ",
                       worst_cells(loads, &Result::ratio_to_limit)),
          mean_of_limit >= kMeanContainerGoal &&
              std::ranges::min(in_each(loads, of_peer)) >= kWorstContainerGoal};
}

struct SummaryTable {
  const char* rows;
  Summary (*sum_up)(const std::vector<Result>& loads);
  const char* names;
  const char* rule;
  std::string goals;
};

// Prints a line for each run that has such rows.
void print_summaries(const SummaryTable& table, const std::vector<Run>& runs, bool shows_goals) {
  std::string heading = absl::StrCat("\n| seed | ", table.names, shows_goals ? " | goal" : "",
                                     " |\n|---|", table.rule, shows_goals ? "|---" : "", "|\n");
  for (const Run& run : runs) {
    const std::vector<Result> loads = rows_named(table.rows, run);
    if (loads.empty()) continue;
    const Summary summary = table.sum_up(loads);
    std::cout << std::exchange(heading, "") << "| " << run.seed << " | " << summary.cells;
    if (shows_goals)
      std::cout << " | " << table.goals << (summary.meets_goals ? "" : " **missed**");
    std::cout << " |\n";
  }
}

}  // namespace

Tables::Tables(bool shows_goals) : shows_goals_(shows_goals) {
  std::cout << "Under each contender is its median, in the unit that heads the table.\n"
               "rate, p99, worst, CPU: how many times better parklot is than the best peer; bold "
               "below 0.95.\n"
               "limit: the best peer's rate, or that of one thread alone if that is higher.\n"
               "CPU time is the whole process's, but only the consumer's in the paced rows.\n"
               "line ns: what moving a cache line between two CPUs cost at the time.\n";
}

std::string Tables::judge(const std::vector<Result>& runs, const std::vector<Goal>& goals) {
  std::string cell;
  bool met = true;
  const char* separator = " ";
  for (const Goal& goal : goals) {
    const std::vector<double> ratios =
        in_each(runs, [&goal](const Result& result) { return ratio_for(goal, result); });
    absl::StrAppend(&cell, std::exchange(separator, ", "), goal.ratio);
    if (!goal.peer.empty()) {
      absl::StrAppend(&cell, " of ", goal.peer, " (", range_of(ratios, as_ratio), ")");
    }
    met = met && std::ranges::min(ratios) >= goal.ratio;
  }
  if (!goals.empty()) ++(met ? met_ : missed_);
  return cell + (met ? " |" : " **missed** |");
}

void Tables::print_row(const std::vector<Result>& runs, const std::vector<Goal>& goals) {
  const Result& first = runs.front();
  std::string line = absl::StrCat("| ", first.row, " |");
  for (std::size_t i = 0; i < first.contenders.size(); ++i) {
    const auto figure = [i](const Result& run) { return run.contenders.at(i)[run.measure]; };
    absl::StrAppend(&line, " ", three_digits(median(in_each(runs, figure))), " |");
  }
  if (first.limit() != 0) {
    absl::StrAppend(&line, " ", three_digits(median(in_each(runs, &Result::limit))), " | ",
                    ratio_cell(in_each(runs, &Result::ratio_to_limit)), " |");
  }
  for (const Measure measure : {Measure::kRate, tail_of(first), Measure::kCpu}) {
    absl::StrAppend(&line, " ", ratio_cell(in_each(runs, ratio_of(measure))), " |");
  }
  absl::StrAppend(&line, " ", range_of(in_each(runs, &Result::transfer_ns), whole), " |");
  if (shows_goals_) line += judge(runs, goals);

  if (std::string heading = heading_of(first, shows_goals_); heading != heading_) {
    std::cout << heading;
    heading_ = std::move(heading);
  }
  std::cout << line << "\n" << std::flush;
}

void Tables::finish(const std::vector<Run>& runs) const {
  print_summaries({kRandomRows, sum_up_random, "mean rate | mean p99 | mean CPU | worst rate | in",
                   "--:|--:|--:|--:|---", absl::StrCat("mean rate ", kMeanRandomGoal)},
                  runs, shows_goals_);
  print_summaries(
      {kContainerRows, sum_up_containers,
       "mean of best peer | worst | in | mean of limit | worst | in", "--:|--:|---|--:|--:|---",
       absl::StrCat("mean ", kMeanContainerGoal, " of limit, worst ", kWorstContainerGoal,
                    " of best peer")},
      runs, shows_goals_);
  if (!shows_goals_) return;
  std::cout << "\n" << met_ << " rows met their goals, and " << missed_ << " missed.\n";
}

}  // namespace parklot::bench
