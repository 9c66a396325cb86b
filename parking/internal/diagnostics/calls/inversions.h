// The diagnostics' side of lock_order.h.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_INVERSIONS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_INVERSIONS_H_

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// In a checked build, has this copy of the diagnostics capture stacks and report inversions, unless
// another does.
void start_reporting_inversions() noexcept;
void stop_reporting_inversions() noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_INVERSIONS_H_
