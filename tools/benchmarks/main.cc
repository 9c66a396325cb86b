// Races parklot against its peers. Run it through tools/bench.
#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <fstream>
#include <iostream>
#include <random>
#include <regex>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "benchmark/benchmark.h"
#include "tools/benchmarks/chart.h"
#include "tools/benchmarks/machine.h"
#include "tools/benchmarks/report.h"
#include "tools/benchmarks/results.h"
#include "tools/benchmarks/rows.h"
#include "tools/benchmarks/tables.h"

namespace parklot::bench {
namespace {

constexpr const char* kUsage =
    "usage: tools/bench [--shared] [--goals] [--runs=N] [--rounds=N] [--trial-ms=N] [--seed=N] "
    "[--chart=FILE] [ROW_REGEX]";

struct Options {
  std::uint32_t rounds = 7;
  std::uint32_t trial_ms = 40;
  std::uint32_t seed = 1 + std::random_device()() % 1'000'000;
  std::string pattern;
  std::string chart;
  bool shows_goals = false;
  // For tools/bench --runs: the file to add this run to, or to print the ranges of.
  std::string add_to;
  std::string ranges_of;
};

std::uint32_t positive(std::string_view argument, const std::string& text) {
  std::uint32_t value = 0;
  if (!absl::SimpleAtoi(text, &value) || value == 0 || value > 1'000'000) {
    throw std::invalid_argument(std::string(argument) + ": expected a number from 1 to 1000000");
  }
  return value;
}

Options parse(const std::vector<std::string_view>& arguments) {
  Options options;
  for (const std::string_view argument : arguments) {
    const std::string value(argument.substr(argument.find('=') + 1));
    if (argument.starts_with("--rounds=")) {
      options.rounds = positive(argument, value);
    } else if (argument.starts_with("--trial-ms=")) {
      options.trial_ms = positive(argument, value);
    } else if (argument.starts_with("--seed=")) {
      options.seed = positive(argument, value);
    } else if (argument.starts_with("--chart=")) {
      options.chart = value;
    } else if (argument.starts_with("--internal-add-to=")) {
      options.add_to = value;
    } else if (argument.starts_with("--internal-ranges-of=")) {
      options.ranges_of = value;
    } else if (argument == "--goals") {
      options.shows_goals = true;
    } else if (argument.starts_with("-") || !options.pattern.empty()) {
      throw std::invalid_argument(kUsage);
    } else {
      options.pattern = argument;
    }
  }
  return options;
}

void measure(benchmark::State& state, const Row& row, std::size_t row_index, std::size_t contender,
             std::chrono::milliseconds length) {
  while (state.KeepRunning()) {
    const double transfer_ns = row.on_main_thread ? 0 : line_transfer_ns();
    const Outcome outcome =
        run_trial(row.contenders[contender], row.load, length * row.length, row.on_main_thread);
    if (!outcome.tally_agrees) {
      state.SkipWithError("wrong count");
      return;
    }
    const auto operations = static_cast<double>(outcome.operations);
    const auto set = [&state](Measure which, double value) {
      state.counters[kCounters.at(static_cast<std::size_t>(which))] = value;
    };
    state.SetIterationTime(outcome.seconds);
    state.counters["row"] = static_cast<double>(row_index);
    state.counters["contender"] = static_cast<double>(contender);
    state.counters["transfer_ns"] = transfer_ns;
    set(Measure::kRate, operations / outcome.seconds / 1e6);
    set(Measure::kP99, outcome.p99_ns / 1e3);
    set(Measure::kWorstWait, outcome.worst_ns / 1e6);
    set(Measure::kCpu, outcome.cpu_seconds * 1e6 / std::max(operations, 1.0));
  }
}

// Google Benchmark's own interleaving scatters a row over the whole run. Here a row's trials stay
// together, and each round starts with another contender, so that drift hits all alike.
void register_trials(const std::vector<Row>& rows, const Options& options) {
  for (std::size_t index = 0; index < rows.size(); ++index) {
    const Row& row = rows[index];
    for (std::size_t round = 0; round < options.rounds; ++round) {
      for (std::size_t turn = 0; turn < row.contenders.size(); ++turn) {
        const std::size_t who = (round + turn) % row.contenders.size();
        const std::string name = absl::StrCat(row.name, "/", row.contenders[who].name, "/", round);
        const std::chrono::milliseconds length(options.trial_ms);
        const auto trial = [&row, index, who, length](benchmark::State& state) {
          measure(state, row, index, who, length);
        };
        benchmark::RegisterBenchmark(name.c_str(), trial)->Iterations(1)->UseManualTime();
      }
    }
  }
}

std::vector<Row> chosen_rows(const Options& options) {
  std::vector<Row> rows;
  for (const auto add :
       {add_mutex_rows, add_service_rows, add_paced_rows, add_rw_lock_rows, add_queue_rows,
        add_batch_rows, add_await_rows, add_snapshot_rows, add_signal_rows, add_uring_rows,
        add_untuned_rows, add_idle_rows, add_growth_rows}) {
    add(rows);
  }
  add_random_rows(rows, options.seed);
  add_container_rows(rows, options.seed);
  const std::regex pattern(options.pattern);
  std::erase_if(rows, [&](const Row& row) { return !std::regex_search(row.name, pattern); });
  if (rows.empty()) throw std::invalid_argument("no row matches " + options.pattern);
  for (Row& row : rows) row.load.work = work;
  return rows;
}

void finish(const Tables& tables, const std::vector<Run>& runs, const Options& options) {
  tables.finish(runs);
  if (!options.chart.empty() &&
      !(std::ofstream(options.chart) << chart_of(runs, describe_machine()) << std::flush)) {
    throw std::runtime_error("cannot write " + options.chart);
  }
}

// The random rows differ from run to run, so only their summaries are printed.
int print_ranges(const Options& options) {
  std::ifstream saved(options.ranges_of);
  const std::vector<Run> runs = read_runs(saved);
  Tables tables(options.shows_goals);
  for (const Row& row : chosen_rows(options)) {
    const std::vector<Result> results = results_of(row.name, runs);
    const bool is_random =
        row.name.starts_with(kRandomRows) || row.name.starts_with(kContainerRows);
    if (!results.empty() && !is_random) tables.print_row(results, row.goals);
  }
  finish(tables, runs, options);
  return 0;
}

int run(const Options& options) {
  if (!options.ranges_of.empty()) return print_ranges(options);
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  const std::vector<Row> rows = chosen_rows(options);
  register_trials(rows, options);
  Tables tables(options.shows_goals);
  Report report(rows, tables);
  benchmark::RunSpecifiedBenchmarks(&report);
  const Run this_run{options.seed, report.results()};
  finish(tables, {this_run}, options);
  if (!options.add_to.empty()) {
    std::ofstream saved(options.add_to, std::ios::app);
    write_run(this_run, saved);
    if (!saved.flush()) throw std::runtime_error("cannot write " + options.add_to);
  }
  return report.failed() ? 1 : 0;
}

}  // namespace
}  // namespace parklot::bench

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  try {
    return parklot::bench::run(parklot::bench::parse({argv + 1, argv + argc}));
  } catch (const std::exception& error) {
    std::cerr << "bench: " << error.what() << "\n";
    return 2;
  }
}
