// Races parklot against its peers. Run it through tools/bench.
#include <algorithm>
#include <chrono>
#include <cstddef>
#include <exception>
#include <fstream>
#include <iostream>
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
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

struct Options {
  std::size_t rounds = 7;
  std::size_t trial_ms = 40;
  std::string pattern;
  std::string chart;
  bool shows_goals = false;
};

std::size_t positive(std::string_view argument) {
  const std::string text(argument.substr(argument.find('=') + 1));
  std::size_t value = 0;
  if (!absl::SimpleAtoi(text, &value) || value == 0 || value > 100'000) {
    throw std::invalid_argument(std::string(argument) + ": expected a number from 1 to 100000");
  }
  return value;
}

Options parse(const std::vector<std::string_view>& arguments) {
  Options options;
  for (const std::string_view argument : arguments) {
    if (argument.starts_with("--rounds=")) {
      options.rounds = positive(argument);
    } else if (argument.starts_with("--trial-ms=")) {
      options.trial_ms = positive(argument);
    } else if (argument.starts_with("--chart=")) {
      options.chart = argument.substr(argument.find('=') + 1);
    } else if (argument == "--goals") {
      options.shows_goals = true;
    } else if (argument.starts_with("-") || !options.pattern.empty()) {
      throw std::invalid_argument(
          "usage: tools/bench [--shared] [--goals] [--rounds=N] [--trial-ms=N] [--chart=FILE] "
          "[ROW_REGEX]");
    } else {
      options.pattern = argument;
    }
  }
  return options;
}

void measure(benchmark::State& state, const Row& row, std::size_t row_index, std::size_t contender,
             std::chrono::milliseconds length) {
  // A worst case needs time to show itself.
  if (row.measures_wait || row.has_neighbour) length *= 4;
  while (state.KeepRunning()) {
    const Outcome outcome =
        run_trial(row.contenders[contender], row.load, length, row.on_main_thread);
    if (!outcome.tally_agrees) {
      state.SkipWithError("wrong count");
      return;
    }
    const auto operations = static_cast<double>(outcome.operations);
    state.SetIterationTime(outcome.seconds);
    state.counters["row"] = static_cast<double>(row_index);
    state.counters["contender"] = static_cast<double>(contender);
    state.counters["figure"] = row.measures_wait ? static_cast<double>(outcome.worst_wait_ns) / 1e6
                                                 : operations / outcome.seconds / 1e6;
    state.counters["cpu_ns"] = outcome.cpu_seconds * 1e9 / std::max(operations, 1.0);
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

int run(const Options& options) {
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  std::vector<Row> rows;
  for (const auto add : {add_mutex_rows, add_rw_lock_rows, add_queue_rows, add_snapshot_rows,
                         add_signal_rows, add_uring_rows, add_untuned_rows, add_growth_rows}) {
    add(rows);
  }
  const std::regex pattern(options.pattern);
  std::erase_if(rows, [&](const Row& row) { return !std::regex_search(row.name, pattern); });
  if (rows.empty()) throw std::invalid_argument("no row matches " + options.pattern);
  for (Row& row : rows) row.load.work = work;

  register_trials(rows, options);
  Report report(rows, options.shows_goals);
  benchmark::RunSpecifiedBenchmarks(&report);
  if (!options.chart.empty() &&
      !(std::ofstream(options.chart)
        << chart_of(report.comparisons(), describe_machine()) << std::flush)) {
    throw std::runtime_error("cannot write " + options.chart);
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
