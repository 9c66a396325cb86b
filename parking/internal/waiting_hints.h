// The hints by which a thread decides how to spin, yield and queue. See thread_hints.h.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_HINTS_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_HINTS_H_

#include <cstdint>

#include "parklot/parking/internal/thread_hints.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// The calling thread's hints. If they were left by an earlier thread that had the same thread
// pointer, what that one learnt about waiting is reset first. A new thread pool would otherwise
// begin by skipping the spins and yields that had failed for the old one.
ThreadHints& own_waiting_hints() noexcept;

// From the time that its own last wake took, a thread guesses when a sleeper that it has woken will
// run. Both take the time at which the wake was sent: the first only its low bits.
void note_wake_received(std::uint32_t sent) noexcept;
void note_wake_sent(Nanos sent) noexcept;

// this_thread_priority(), or its last answer if the thread asked only a moment before `now`.
PARKLOT_INTERNAL_API Priority recent_priority(Nanos now) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_HINTS_H_
