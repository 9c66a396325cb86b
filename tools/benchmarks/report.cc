#include "tools/benchmarks/report.h"

#include <algorithm>
#include <iostream>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"

namespace parklot::bench {
namespace {

// Losses are printed in bold: a ratio that rounds to less than 1, and CPU that rounds to over 1.25.
constexpr double kBoldRatioBelow = 0.995;
constexpr double kBoldCpuFrom = 1.255;

double median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

std::string three_digits(double value) {
  return value >= 1000 ? absl::StrFormat("%.0f", value) : absl::StrFormat("%.3g", value);
}

std::string two_decimals(double value, bool bold) {
  return bold ? absl::StrFormat("**%.2f**", value) : absl::StrFormat("%.2f", value);
}

std::string heading_of(const Row& row, bool shows_goals) {
  std::string names = "\n| row |";
  std::string rule = "\n|---|";
  for (const Contender& contender : row.contenders) {
    absl::StrAppend(&names, " ", contender.name, " |");
    rule += "--:|";
  }
  return absl::StrCat(names, " ratio | CPU |", shows_goals ? " goal |" : "", rule, "--:|--:|",
                      shows_goals ? "---|\n" : "\n");
}

}  // namespace

bool Report::ReportContext(const Context& context) {
  std::cout << "Medians on " << context.cpu_info.num_cpus
            << " CPUs: million operations a second, or for a wait, milliseconds.\n"
               "Ratio: how many times better than the best peer. CPU: time an operation over that "
               "peer's.\n"
               "Bold: a ratio below 1, or CPU over 1.25.\n";
  return true;
}

void Report::ReportRuns(const std::vector<Run>& runs) {
  for (const Run& run : runs) {
    if (run.run_type != Run::RT_Iteration) continue;
    if (!run.counters.contains("figure")) {
      std::cerr << run.benchmark_name() << ": the shared count differs from the threads' own\n";
      failed_ = true;
      continue;
    }
    const Row* row = &rows_->at(static_cast<std::size_t>(run.counters.at("row").value));
    if (row != row_) {
      print_row();
      row_ = row;
      samples_.assign(row->contenders.size(), {});
    }
    Samples& samples = samples_.at(static_cast<std::size_t>(run.counters.at("contender").value));
    samples.figures.push_back(run.counters.at("figure").value);
    samples.cpu_ns.push_back(run.counters.at("cpu_ns").value);
  }
}

double Report::ratio_to(std::size_t peer) const {
  const double ratio = median(samples_[0].figures) / median(samples_[peer].figures);
  return row_->measures_wait ? 1 / ratio : ratio;
}

std::string Report::judge_goals(std::size_t best_peer, double cpu) {
  const Row& row = *row_;
  std::string cell;
  bool met = row.cpu_limit == 0 || cpu <= row.cpu_limit;
  const char* separator = " ";
  for (const Goal& goal : row.goals) {
    std::size_t peer = best_peer;
    for (std::size_t i = 1; i < samples_.size(); ++i) {
      if (row.contenders[i].name == goal.peer) peer = i;
    }
    absl::StrAppend(&cell, std::exchange(separator, ", "), goal.ratio);
    if (!goal.peer.empty())
      absl::StrAppendFormat(&cell, " of %s (%.2f)", goal.peer, ratio_to(peer));
    met = met && ratio_to(peer) >= goal.ratio;
  }
  if (!row.goals.empty()) ++(met ? met_ : missed_);
  return cell + (met ? " |" : " **missed** |");
}

void Report::print_row() {
  const auto incomplete = [](const Samples& samples) { return samples.figures.empty(); };
  if (row_ == nullptr || std::any_of(samples_.begin(), samples_.end(), incomplete)) return;
  const Row& row = *row_;

  std::string line = absl::StrCat("| ", row.name, " |");
  std::size_t best = 1;
  for (std::size_t i = 0; i < samples_.size(); ++i) {
    absl::StrAppend(&line, " ", three_digits(median(samples_[i].figures)), " |");
    if (i == 0) continue;
    const bool is_guest = i + row.guests >= samples_.size();
    comparisons_[row.name].push_back({row.contenders[i].name, ratio_to(i), is_guest});
    if (!is_guest && ratio_to(i) < ratio_to(best)) best = i;
  }
  const double ratio = ratio_to(best);
  const double cpu = median(samples_[0].cpu_ns) / median(samples_[best].cpu_ns);
  absl::StrAppend(&line, " ", two_decimals(ratio, ratio < kBoldRatioBelow), " | ",
                  row.measures_wait ? "" : two_decimals(cpu, cpu >= kBoldCpuFrom), " |");
  if (shows_goals_) line += judge_goals(best, cpu);

  if (std::string heading = heading_of(row, shows_goals_); heading != heading_) {
    std::cout << heading;
    heading_ = std::move(heading);
  }
  std::cout << line << "\n" << std::flush;
}

void Report::Finalize() {
  print_row();
  if (!shows_goals_) return;
  std::cout << "\n" << met_ << " rows met their goals, and " << missed_ << " missed.\n";
}

}  // namespace parklot::bench
