// "Which lock is slow?" and "why is my program stuck?". A target of its own, with Abseil's
// symbolizer.
#ifndef PARKLOT_PARKING_DIAGNOSTICS_H_
#define PARKLOT_PARKING_DIAGNOSTICS_H_

// IWYU pragma: begin_exports
#include "parklot/parking/internal/diagnostics/deadlocks.h"
#include "parklot/parking/internal/diagnostics/profile.h"
#include "parklot/parking/internal/diagnostics/waiters.h"
// IWYU pragma: end_exports

#endif  // PARKLOT_PARKING_DIAGNOSTICS_H_
