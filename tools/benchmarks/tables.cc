#include "tools/benchmarks/tables.h"

#include <algorithm>
#include <cmath>
#include <iostream>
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
  return absl::StrCat(names, " rate | ", tail_of(result) == Measure::kP99 ? "p99" : "worst",
                      " | CPU | line ns |", shows_goals ? " goal |" : "", rule, "--:|--:|--:|--:|",
                      shows_goals ? "---|\n" : "\n");
}

double ratio_for(const Goal& goal, const Result& result) {
  const Measure measure = goal.measure.value_or(result.measure);
  const auto peer = std::ranges::find(result.contenders, goal.peer, &Figures::contender);
  return peer == result.contenders.end() ? result.ratio(measure) : result.ratio(measure, *peer);
}

// Empty if the run has no random loads.
std::string random_summary(const Run& run) {
  std::vector<const Result*> loads;
  for (const Result& result : run.results) {
    if (result.row.starts_with(kRandomRows)) loads.push_back(&result);
  }
  if (loads.empty()) return "";
  const auto geometric_mean = [&loads](Measure measure) {
    double sum = 0;
    for (const Result* load : loads) sum += std::log(load->ratio(measure));
    return ratio_cell({std::exp(sum / static_cast<double>(loads.size()))});
  };
  const Result& worst =
      *std::ranges::min(loads, {}, [](const Result* load) { return load->ratio(Measure::kRate); });
  return absl::StrCat("| ", run.seed, " | ", geometric_mean(Measure::kRate), " | ",
                      geometric_mean(Measure::kP99), " | ", geometric_mean(Measure::kCpu), " | ",
                      ratio_cell({worst.ratio(Measure::kRate)}), " | ", worst.row, " |\n");
}

}  // namespace

Tables::Tables(bool shows_goals) : shows_goals_(shows_goals) {
  std::cout << "Under each contender is its median, in the unit that heads the table.\n"
               "rate, p99, worst, CPU: how many times better parklot is than the best peer; bold "
               "below 0.95.\n"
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
  for (const Measure measure : {Measure::kRate, tail_of(first), Measure::kCpu}) {
    const auto ratio = [measure](const Result& run) { return run.ratio(measure); };
    absl::StrAppend(&line, " ", ratio_cell(in_each(runs, ratio)), " |");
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
  std::string summaries;
  for (const Run& run : runs) summaries += random_summary(run);
  if (!summaries.empty()) {
    std::cout << "\n| seed | mean rate | mean p99 | mean CPU | worst rate | in |\n"
                 "|---|--:|--:|--:|--:|---|\n"
              << summaries;
  }
  if (!shows_goals_) return;
  std::cout << "\n" << met_ << " rows met their goals, and " << missed_ << " missed.\n";
}

}  // namespace parklot::bench
