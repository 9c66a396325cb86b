// What parklot must reach on many CPUs.
#ifndef PARKLOT_TOOLS_SIMULATOR_GOALS_H_
#define PARKLOT_TOOLS_SIMULATOR_GOALS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "parklot/tools/simulator/verdicts.h"
#include "tools/benchmarks/scaling/costs.h"

namespace parklot::simulator {

// A kind of machine, of any number of CPUs, and how crowded it is.
struct Setting {
  scaling::Costs costs;
  std::uint32_t sockets;
  std::uint32_t threads_per_cpu;
};

struct Scope {
  std::vector<Setting> settings;
  std::vector<std::uint32_t> sizes;  // In CPUs.
};

// Each prints a table.
struct Goal {
  const char* name;
  void (*check)(const Scope& scope, Verdicts& verdicts);
};

const std::vector<Goal>& goals();

}  // namespace parklot::simulator

#endif  // PARKLOT_TOOLS_SIMULATOR_GOALS_H_
