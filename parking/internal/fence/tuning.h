// How eagerly heat flags cool, and how much fencing a process puts up with.
// See parking/internal/lot/tuning.h for the rules of such a file.
#ifndef PARKLOT_PARKING_INTERNAL_FENCE_TUNING_H_
#define PARKLOT_PARKING_INTERNAL_FENCE_TUNING_H_

#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal::tuning {

// A process-wide fence puts off the cooling of hot flags by this much, since each cooling may cost
// another fence. Coolings then come ever closer together for as long as no fence does. So a steady
// load has several hundred fences a second at most, and a table that has fallen quiet cools soon.
constexpr Nanos kCoolingDelay = 2 * kMilli;

// A fence is paid for once this many times its own length has passed, and cooling waits for that
// too. Its length counts as kSlowestFence at most.
constexpr Nanos kTimePerFenceTime = 200;
constexpr Nanos kSlowestFence = 250 * kMicro;

// Once fences have run up this much debt, each warms every flag. Less makes a few contended locks
// slow down the unlocks of all others; more allows a longer run of fences.
constexpr Nanos kMostFenceDebt = 100 * kMilli;

// A fence that takes longer than kSlowFence is slow. The process gives the fence up for good once a
// run of fences has had kMostSlowFences more slow ones than quick ones. With fewer, a busy machine
// that preempts some fences could lose its fast unlock; with more, more waits are delayed first.
constexpr Nanos kSlowFence = kMilli;
constexpr std::uint32_t kMostSlowFences = 16;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PARKING_INTERNAL_FENCE_TUNING_H_
