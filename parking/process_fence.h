// Control over the process-wide fence (membarrier on Linux), which is what lets an uncontended
// unlock be a plain store. The fence briefly interrupts every CPU that is running a thread of the
// process. Without it parklot is slower, never wrong.
//
// Setting PARKLOT_PROCESS_FENCE=0 in the environment keeps it off from the start, and the system
// call is then never made.
#ifndef PARKLOT_PARKING_PROCESS_FENCE_H_
#define PARKLOT_PARKING_PROCESS_FENCE_H_

#include "parklot/parking/internal/fence/heat.h"

namespace parklot {

// Whether the fence is in use. It turns false for good if the system ever refuses one, or if
// most fences take over a millisecond, as under gVisor.
inline bool process_fence_enabled() noexcept { return internal::can_cool(); }

// Switches the fence off for good, after issuing a last one. Call it before entering a sandbox that
// kills on membarrier, or if threads on isolated CPUs must not be interrupted. Safe at any time.
inline void disable_process_fence() noexcept { internal::stop_cooling(); }

}  // namespace parklot

#endif  // PARKLOT_PARKING_PROCESS_FENCE_H_
