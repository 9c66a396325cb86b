// Races parklot against its peers, and prints every trial in Google Benchmark's JSON. Run it
// through tools/bench, which passes that to report/.
#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <iostream>
#include <random>
#include <regex>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "benchmark/benchmark.h"
#include "tools/benchmarks/machine.h"
#include "tools/benchmarks/rows.h"

ABSL_FLAG(std::uint32_t, rounds, 7, "The trials of each contender in a row");
ABSL_FLAG(std::uint32_t, trial_ms, 40, "The usual length of a trial");
ABSL_FLAG(std::uint32_t, seed, 1 + std::random_device()() % 1'000'000, "Draws the random loads");

namespace parklot::bench {
namespace {

std::uint32_t positive(const absl::Flag<std::uint32_t>& flag, const char* name) {
  const std::uint32_t value = absl::GetFlag(flag);
  if (value >= 1 && value <= 1'000'000) return value;
  throw std::invalid_argument(
      absl::StrCat(name, "=", value, ": expected a number from 1 to 1000000"));
}

const char* name_of(Measure measure) {
  constexpr std::array kNames = {"rate", "p99_us", "worst_ms", "cpu_us"};
  return kNames.at(static_cast<std::size_t>(measure));
}

// Each trial carries what the report must know of its row, so that the JSON stands alone.
void describe(benchmark::State& state, const Row& row, std::size_t contender) {
  state.SetLabel(name_of(row.measure));
  state.counters["contender"] = static_cast<double>(contender);
  state.counters["contenders"] = static_cast<double>(row.contenders.size());
  state.counters["guests"] = static_cast<double>(row.guests);
  for (std::size_t i = 0; i < row.goals.size(); ++i) {
    const Goal& goal = row.goals[i];
    const char* const measure = name_of(goal.measure.value_or(row.measure));
    state.counters[absl::StrCat("goal/", i, "/", measure, "/", goal.peer)] = goal.ratio;
  }
}

void measure(benchmark::State& state, const Row& row, std::size_t contender,
             std::chrono::milliseconds length) {
  while (state.KeepRunning()) {
    const double transfer_ns = row.on_main_thread ? 0 : line_transfer_ns();
    const Outcome outcome =
        run_trial(row.contenders[contender], row.load, length * row.length, row.on_main_thread);
    if (!outcome.tally_agrees) {
      state.SkipWithError("the shared count differs from the threads' own");
      return;
    }
    const auto operations = static_cast<double>(outcome.operations);
    state.SetIterationTime(outcome.seconds);
    state.counters["transfer_ns"] = transfer_ns;
    state.counters[name_of(Measure::kRate)] = operations / outcome.seconds / 1e6;
    state.counters[name_of(Measure::kP99)] = outcome.p99_ns / 1e3;
    state.counters[name_of(Measure::kWorstWait)] = outcome.worst_ns / 1e6;
    state.counters[name_of(Measure::kCpu)] = outcome.cpu_seconds * 1e6 / std::max(operations, 1.0);
    describe(state, row, contender);
  }
}

// Google Benchmark's own interleaving scatters a row over the whole run. Here a row's trials stay
// together, and each round starts with another contender, so that drift hits all alike.
void register_trials(const std::vector<Row>& rows) {
  const std::uint32_t rounds = positive(FLAGS_rounds, "--rounds");
  const std::chrono::milliseconds length(positive(FLAGS_trial_ms, "--trial-ms"));
  for (const Row& row : rows) {
    for (std::size_t round = 0; round < rounds; ++round) {
      for (std::size_t turn = 0; turn < row.contenders.size(); ++turn) {
        const std::size_t who = (round + turn) % row.contenders.size();
        const std::string name = absl::StrCat(row.name, "/", row.contenders[who].name, "/", round);
        const bool is_first = round == 0 && turn == 0;
        const auto trial = [&row, who, length, is_first](benchmark::State& state) {
          if (is_first) std::cerr << "bench: running " << row.name << "\n";
          measure(state, row, who, length);
        };
        benchmark::RegisterBenchmark(name.c_str(), trial)->Iterations(1)->UseManualTime();
      }
    }
  }
}

std::vector<Row> chosen_rows(const std::string& pattern, std::uint32_t seed) {
  std::vector<Row> rows;
  for (const auto add :
       {add_mutex_rows, add_service_rows, add_paced_rows, add_rw_lock_rows, add_queue_rows,
        add_batch_rows, add_await_rows, add_snapshot_rows, add_signal_rows, add_uring_rows,
        add_untuned_rows, add_idle_rows, add_growth_rows}) {
    add(rows);
  }
  add_random_rows(rows, seed);
  add_container_rows(rows, seed);
  const std::regex regex(pattern);
  std::erase_if(rows, [&](const Row& row) { return !std::regex_search(row.name, regex); });
  if (rows.empty()) throw std::invalid_argument("no row matches " + pattern);
  for (Row& row : rows) row.load.work = work;
  return rows;
}

// `arguments` are the program's name and what is not an option.
void run(const std::vector<char*>& arguments) {
  if (arguments.size() > 2) throw std::invalid_argument("give one ROW_REGEX, and join rows with |");
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  const std::uint32_t seed = positive(FLAGS_seed, "--seed");
  const std::vector<Row> rows = chosen_rows(arguments.size() == 2 ? arguments[1] : "", seed);
  register_trials(rows);
  benchmark::AddCustomContext("seed", absl::StrCat(seed));
  benchmark::AddCustomContext("machine", describe_machine());
  benchmark::JSONReporter json;
  benchmark::RunSpecifiedBenchmarks(&json);
}

}  // namespace
}  // namespace parklot::bench

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  try {
    parklot::bench::run(absl::ParseCommandLine(argc, argv));
  } catch (const std::exception& error) {
    std::cerr << "bench: " << error.what() << "\n";
    return 2;
  }
}
