// Things that a program may ask of the kernel, and that change what the preload and a profile may
// do.
//
// The preload cannot ask the kernel about them, since a sandbox may forbid that. So it stands in
// front of the functions by which a program asks, and notes the request before it passes it on.
// A request may be for another thread, and new threads inherit its effect. Each note therefore
// holds for the whole process and for good, which at worst costs speed.
#ifndef PARKLOT_TOOLS_PRELOAD_RESTRICTIONS_H_
#define PARKLOT_TOOLS_PRELOAD_RESTRICTIONS_H_

#include "parklot/parking/internal/lot/hint.h"

namespace parklot::internal::preload {

// Reading the CPU's counter may raise SIGSEGV. This needs no ordering: a thread can forbid that
// only to itself and to the threads that it starts later.
inline constinit Hint<bool> is_counter_forbidden;

// Some thread may have a real-time policy, and must not nap.
inline constinit Hint<bool> has_real_time_threads;

// A system call that the loader makes may now end the process.
inline constinit Hint<bool> may_be_sandboxed;

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RESTRICTIONS_H_
