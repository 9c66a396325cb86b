// How a waiter of the lot is shown to the user.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_WAITERS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_WAITERS_H_

#include <cstdint>

#include "parklot/parking/diagnostics.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

struct Waiter;

// Call it under the waiter's queue lock. It leaves the name empty, since that would allocate.
PARKLOT_INTERNAL_API ParkedThread describe(const Waiter& waiter, std::int64_t now) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_WAITERS_H_
