// Yielding: how a thread that waits behind others lets them have its CPU before it sleeps.
//
// When more threads are ready than there are CPUs, as after a broadcast, the thread that we wait
// for may need this very CPU, and spinning would only delay it. A yield lets it run at the price of
// one context switch, where a sleep and a wake would add two system calls.
//
// The risk is that the CPU goes to an unrelated thread, which keeps it for a whole time slice. No
// wake can cut that short. So after one slow yield, no thread of the process yields for a while.
// That is called a ban, and it grows if slow yields keep happening.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_YIELD_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_YIELD_H_

#include "absl/functional/function_ref.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Yields a few times, asks `woken` after each, and returns its last answer. Returns false at once
// during a ban, on a SCHED_DEADLINE thread, and mostly if the thread's recent yields were in vain.
PARKLOT_INTERNAL_API bool yield_for_wake(absl::FunctionRef<bool()> woken) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_YIELD_H_
