// What the simulator must know of a machine, and the measurements by which it is calibrated.
#ifndef PARKLOT_TOOLS_BENCHMARKS_SCALING_COSTS_H_
#define PARKLOT_TOOLS_BENCHMARKS_SCALING_COSTS_H_

#include <array>
#include <cstdint>
#include <utility>
#include <vector>

#include "tools/benchmarks/load.h"

namespace parklot::scaling {

// In nanoseconds.
struct Costs {
  double near_move;     // Of a cache line, one way, within a socket.
  double far_move;      // The same between sockets.
  double locked;        // A locked instruction on a line that the CPU has.
  double pause;         // cpu_relax().
  double clock;         // steady_now().
  double call;          // What a call of a load's work takes beyond the work itself.
  double system_call;   // One that finds nothing to do.
  double switch_over;   // From one thread to another, on one CPU.
  double wake;          // What the waker pays to start an idle CPU.
  double wake_latency;  // From the start of that call until the sleeper runs.
  double fence;         // process_fence(), to its caller.

  // The last two are not times. The share of a move that each of many independent loads takes:
  double scanned;
  // 1 if a load takes a freshly written line away from its writer, so that the loader can then
  // write to it at once, and 0 if both keep a copy.
  double migrates;
};

// Their names in a file of measurements.
inline constexpr std::array<std::pair<const char*, double Costs::*>, 13> kCostNames = {{
    {"near_move", &Costs::near_move},
    {"far_move", &Costs::far_move},
    {"locked", &Costs::locked},
    {"pause", &Costs::pause},
    {"clock", &Costs::clock},
    {"call", &Costs::call},
    {"system_call", &Costs::system_call},
    {"switch_over", &Costs::switch_over},
    {"wake", &Costs::wake},
    {"wake_latency", &Costs::wake_latency},
    {"fence", &Costs::fence},
    {"scanned", &Costs::scanned},
    {"migrates", &Costs::migrates},
}};

// bench::work, once all earlier instructions have ended. That work needs no memory, so a CPU would
// begin it while it still waited for a lock's cache line. A real section cannot, and neither can
// the simulator's.
void work_in_order(std::uint32_t steps);

// Measures them between the first two CPUs, which are taken to be near.
Costs measure_costs();

// The loads on which Mutex's rate over FutexMutex's is both measured and simulated, on two CPUs.
// Here and in all of this folder, a load's work is in nanoseconds.
inline constexpr std::array<std::pair<const char*, bench::Load>, 7> kCalibrationLoads = {{
    {"uncontended", {.threads = 1}},
    {"20-in-20-out/2t", {.threads = 2, .section = 20, .between = 20}},
    {"50-in-250-out/2t", {.threads = 2, .section = 50, .between = 250}},
    {"200-in-200-out/2t", {.threads = 2, .section = 200, .between = 200}},
    {"200-in-200-out/8t", {.threads = 8, .section = 200, .between = 200}},
    {"1000-in-5000-out/2t", {.threads = 2, .section = 1000, .between = 5000}},
    {"10000-in-10000-out/2t", {.threads = 2, .section = 10'000, .between = 10'000}},
}};

double median(std::vector<double> values);

}  // namespace parklot::scaling

#endif  // PARKLOT_TOOLS_BENCHMARKS_SCALING_COSTS_H_
