// The large machines that are simulated. docs/internals/simulator.md says where each cost is from.
#ifndef PARKLOT_TESTS_SIMULATOR_PROFILES_H_
#define PARKLOT_TESTS_SIMULATOR_PROFILES_H_

#include "tools/benchmarks/scaling/costs.h"

namespace parklot::simulator {

// A server on bare metal, with the moves of a Xeon 8375C.
inline constexpr scaling::Costs kServer = {.near_move = 51,
                                           .far_move = 108,
                                           .locked = 5.5,
                                           .pause = 11,
                                           .clock = 19,
                                           .call = 1,
                                           .system_call = 90,
                                           .switch_over = 450,
                                           .wake = 1'000,
                                           .wake_latency = 5'000,
                                           .fence = 100'000,
                                           .scanned = 0.12,
                                           .migrates = 0};

// The same with the moves of a Xeon E5 v4, on which the published locks were measured.
inline constexpr scaling::Costs kOlderServer = [] {
  scaling::Costs costs = kServer;
  costs.near_move = 44;
  costs.far_move = 118;
  return costs;
}();

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_PROFILES_H_
