// Restraint: how the waiters for a lock stop spinning when that keeps failing.
//
// If holders often lose their CPU inside the lock, as when they yield, a spinner is often the very
// thread that has taken it. Its spin then fails, and delays the holder for as long as it lasts. One
// thread cannot cure that by spinning less, because the others keep the lock moving between CPUs.
// So the waiters keep a common score. A spin that fails raises it, and one that pays lowers it.
//
// When the score reaches its limit, the lock is "restrained", and nobody makes a timed spin for it.
// If it reaches the limit again, nobody makes a quick one either. A fixed time after the restraint
// began it ends, whatever the score, since only spinning can show that spinning would pay again.
//
// A spin that pays must not write to shared memory. So a thread reports those when it next fails,
// from its count of meetings (turns.h).
//
// All of this state is hints, and is kept for each bucket, so locks that share one share it.
#ifndef PARKLOT_PARKING_INTERNAL_RESTRAINT_H_
#define PARKLOT_PARKING_INTERNAL_RESTRAINT_H_

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

enum class Restraint { kNone, kQuickOnly, kNoSpin };

// Call it at a meeting, before spinning. It also ends a restraint whose time is up.
PARKLOT_INTERNAL_API Restraint restraint_of(const void* lock, Nanos now) noexcept;

// The thread must park, because its spin has failed or because such spins of its own keep failing.
PARKLOT_INTERNAL_API void note_failed_spin(const void* lock, Nanos now) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_RESTRAINT_H_
