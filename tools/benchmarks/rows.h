// The rows of the benchmark, and the goal of each.
#ifndef PARKLOT_TOOLS_BENCHMARKS_ROWS_H_
#define PARKLOT_TOOLS_BENCHMARKS_ROWS_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::bench {

// report/results.py knows the next three names too. The first two begin the names of the rows whose
// loads are drawn at random. The third is the guest that does all of a load's work on one thread.
inline constexpr const char* kRandomRows = "random/";
inline constexpr const char* kContainerRows = "containers/";
inline constexpr const char* kAlone = "alone";

enum class Measure : std::uint8_t {
  kRate,       // Million operations a second.
  kP99,        // The 99th percentile of the times that were noted, in microseconds.
  kWorstWait,  // The longest of them, in milliseconds.
  kCpu,        // The process's CPU time for an operation, in microseconds.
};

// How many times better than a peer parklot means to be.
struct Goal {
  double ratio;
  // Empty for the best peer of the row.
  std::string peer{};
  // Empty for the row's own measure.
  std::optional<Measure> measure{};
};

// Of the best peer. The goals for a run's random loads as a whole are in report/tables.py.
inline constexpr double kWorstContainerGoal = 0.9;

struct Row {
  std::string name;
  Load load;
  // parklot first.
  std::vector<Contender> contenders;
  std::vector<Goal> goals{};
  // What the contenders are ranked by.
  Measure measure = Measure::kRate;
  // Contenders at the end of the list that are shown, and never count as the best peer.
  std::size_t guests = 0;
  // Such rows come first, before the process has started any thread.
  bool on_main_thread = false;
  // How many times the usual length its trials have. A worst case needs time to show itself, and
  // beside a busy process a trial must span many time slices.
  std::uint32_t length = 1;
};

// `usual`, and on a larger machine each power of two up to its CPUs, and their number.
inline std::set<std::uint32_t> thread_counts(std::set<std::uint32_t> usual) {
  const std::uint32_t cpus = std::thread::hardware_concurrency();
  for (std::uint32_t threads = 4; threads / 2 < cpus; threads *= 2)
    usual.insert(std::min(threads, cpus));
  return usual;
}

inline std::vector<Contender> joined(std::vector<Contender> first,
                                     const std::vector<Contender>& more) {
  first.insert(first.end(), more.begin(), more.end());
  return first;
}

// parklot against itself with one thread fewer.
inline Row scaling_row(std::string name, const Load& load, const Contender& ours, double goal) {
  Contender fewer = ours;
  fewer.name = "one fewer";
  fewer.idle_threads = 1;
  return {std::move(name), load, {ours, fewer}, {{goal}}};
}

void add_mutex_rows(std::vector<Row>& rows);
void add_random_rows(std::vector<Row>& rows, std::uint32_t seed);
void add_container_rows(std::vector<Row>& rows, std::uint32_t seed);
void add_idle_rows(std::vector<Row>& rows);
void add_paced_rows(std::vector<Row>& rows);
void add_service_rows(std::vector<Row>& rows);
void add_rw_lock_rows(std::vector<Row>& rows);
void add_queue_rows(std::vector<Row>& rows);
void add_batch_rows(std::vector<Row>& rows);
void add_await_rows(std::vector<Row>& rows);
void add_snapshot_rows(std::vector<Row>& rows);
void add_signal_rows(std::vector<Row>& rows);
void add_uring_rows(std::vector<Row>& rows);
void add_untuned_rows(std::vector<Row>& rows);
void add_growth_rows(std::vector<Row>& rows);

// Rust's parking_lot, whose loops are in the library that PARKLOT_BENCH_RUST names.
Contender rust_contender();

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_ROWS_H_
