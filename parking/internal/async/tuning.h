// The size of an event loop's budget (budget.h).
// See parking/internal/lot/tuning.h for the rules of such a file.
#ifndef PARKLOT_PARKING_INTERNAL_ASYNC_TUNING_H_
#define PARKLOT_PARKING_INTERNAL_ASYNC_TUNING_H_

#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal::tuning {

// More, or longer, spends less on trips through the loop, and delays the loop's other work more.
constexpr std::uint32_t kMostWaitsInARow = 1024;
constexpr Nanos kLongestRowOfWaits = 250 * kMicro;

// The budget looks at the clock once for this many waits, and counts time from its first look.
constexpr std::uint32_t kWaitsPerLook = 16;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PARKING_INTERNAL_ASYNC_TUNING_H_
