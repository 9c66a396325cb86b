// One simulated run of one contender under one load.
#ifndef PARKLOT_TESTS_SIMULATOR_TRIAL_H_
#define PARKLOT_TESTS_SIMULATOR_TRIAL_H_

#include <cstddef>
#include <cstdint>
#include <vector>

#include "parklot/tests/simulator/machine.h"
#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::simulator {

inline constexpr Time kMicro = 1e3;
inline constexpr Time kMilli = 1e6;

struct Trial {
  Machine machine;
  bench::Contender contender;
  bench::Load load;  // Its work is in nanoseconds.
  // How long it is measured for. It first runs for half as long, to get past the start.
  Time length;
  std::size_t stack_size = std::size_t{8} << 20;
};

struct Outcome {
  double rate;           // Million operations a second.
  double spinning_cpus;  // On average.
  // The longest that any thread went without doing work.
  Time longest_wait;
  // The median of the times that thread 0 has noted.
  Time median_time;
  // These two include the start: the fences' share of the CPU time that was used, and the share of
  // the time during which one was running.
  double fences_of_cpu_time;
  double fences_of_wall_time;

  bool operator==(const Outcome&) const = default;
};

// Each runs in a process of its own, on as many real CPUs as there are. Throws if one hangs, or
// counts wrongly.
std::vector<Outcome> run_trials(const std::vector<Trial>& trials);

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_TRIAL_H_
