// Opt-in elision of RwLock's reads by hardware transactions (Intel RTM). A read then writes nothing
// that another thread can see, and needs no locked instruction. One that aborts is undone by the
// CPU and runs again the ordinary way.
//
// It is off by default because sections that make system calls or touch much data always abort, and
// debuggers cannot step through a transaction. Its speed on real hardware is unmeasured.
#ifndef PARKLOT_PARKING_HARDWARE_ELISION_H_
#define PARKLOT_PARKING_HARDWARE_ELISION_H_

#include "absl/functional/function_ref.h"
#include "parklot/platform/internal/config.h"

namespace parklot {

// Switches it on or off for the process, at any time. Returns whether it is now on, which it never
// is on a CPU without working RTM. PARKLOT_HARDWARE_ELISION=1 in the environment asks for it from
// the start.
PARKLOT_INTERNAL_API bool set_hardware_elision(bool on) noexcept;

PARKLOT_INTERNAL_API bool hardware_elision_enabled() noexcept;

namespace internal {

// Starts a transaction, and stays in it if `admit()` is true there. False means that the caller is
// in no new transaction and takes the ordinary path. `admit` must write nothing when it refuses.
PARKLOT_INTERNAL_API bool begin_elision(absl::FunctionRef<bool()> admit) noexcept;

PARKLOT_INTERNAL_API void end_elision() noexcept;

}  // namespace internal
}  // namespace parklot

#endif  // PARKLOT_PARKING_HARDWARE_ELISION_H_
