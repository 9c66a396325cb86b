// One timed run of one contender under one load.
#ifndef PARKLOT_TOOLS_BENCHMARKS_TRIAL_H_
#define PARKLOT_TOOLS_BENCHMARKS_TRIAL_H_

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tools/benchmarks/load.h"

namespace parklot::bench {

// The objects that the threads of a trial share, and their loop.
class Subject {
 public:
  virtual ~Subject() = default;

  virtual void run(Worker& worker) = 0;

  // The operations as counted in the shared objects. It must equal the sum of the workers' counts,
  // so a lock that does not exclude cannot win.
  virtual std::uint64_t tally() = 0;

  // The CPU time that the trial is charged with, where that is not the whole process's.
  virtual std::optional<double> cpu_seconds() { return std::nullopt; }
};

// A lock and the count that it guards, on a cache line of their own.
template <typename Lock>
struct alignas(64) CountedSlot {
  Lock lock;
  std::uint64_t count = 0;
};

template <typename Lock>
std::uint64_t total_count(const std::vector<CountedSlot<Lock>>& slots) {
  std::uint64_t sum = 0;
  for (const CountedSlot<Lock>& slot : slots) sum += slot.count;
  return sum;
}

struct Contender {
  std::string name;
  std::function<std::unique_ptr<Subject>(const Load&)> make;
  // How many of the load's threads are left out.
  std::uint32_t idle_threads = 0;
};

template <typename S>
Contender contender(std::string name) {
  return {std::move(name), [](const Load& load) { return std::make_unique<S>(load); }};
}

struct Outcome {
  double seconds = 0;
  double cpu_seconds = 0;
  std::uint64_t operations = 0;
  // Of the times that were noted. The percentile is zero if there were too few to have one.
  std::uint32_t worst_ns = 0;
  std::uint32_t p99_ns = 0;
  bool tally_agrees = false;
};

// With `on_main_thread`, the load's one thread is the caller, and no other is started.
Outcome run_trial(const Contender& contender, Load load, std::chrono::microseconds length,
                  bool on_main_thread);

// Busy work that touches no memory, and how many steps of it take a given time on this machine.
void work(std::uint32_t steps);
std::uint32_t steps_for(std::chrono::nanoseconds time);

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_TRIAL_H_
