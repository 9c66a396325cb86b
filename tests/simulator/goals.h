// What parklot must reach on many CPUs.
#ifndef PARKLOT_TESTS_SIMULATOR_GOALS_H_
#define PARKLOT_TESTS_SIMULATOR_GOALS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "parklot/tests/simulator/verdicts.h"
#include "tools/benchmarks/scaling/costs.h"

namespace parklot::simulator {

// A machine, and how many threads run on it.
struct Place {
  scaling::Costs costs;
  std::uint32_t sockets;
  std::uint32_t cpus;
  std::uint32_t threads;
};

struct Scope {
  std::vector<Place> large{};
  // Small machines with many threads for each CPU. Only the goals for contention use them.
  std::vector<Place> crowded{};
};

// Each prints a table.
struct Goal {
  const char* name;
  void (*check)(const Scope& scope, Verdicts& verdicts);
};

const std::vector<Goal>& goals();

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_GOALS_H_
