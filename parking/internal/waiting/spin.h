// How the primitives wait in the few microseconds before they park. lock_policy.h has the policy
// for locks. A process stops spinning once it has found that it has one CPU.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_SPIN_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_SPIN_H_

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// For a thread that has found `lock` held. Polls `take`, which should write to the lock only if it
// looks free, and returns whether that took it.
PARKLOT_INTERNAL_API bool spin_for_lock(const void* lock, absl::FunctionRef<bool()> take,
                                        waiting::Asker asker) noexcept;

// For a thread that has had to park after that, if it was allowed to nap.
PARKLOT_INTERNAL_API void note_end_of_sleep() noexcept;

// For a thread that is about to wait for something other than a lock, and so will leave idle any
// lock at which it has the turn.
PARKLOT_INTERNAL_API void end_turn() noexcept;

// Polls `done` for as long as one would wait for a short section to end, and returns its last
// answer. Asks once if the deadline has passed.
PARKLOT_INTERNAL_API bool spin_until(absl::FunctionRef<bool()> done, const Deadline& deadline,
                                     blame::Awaited awaited = {}) noexcept;

// The same for a wait that may well be long, such as that for a job or a notification. It does not
// ask at all while the thread's spins for those keep failing.
PARKLOT_INTERNAL_API bool spin_for_wake(absl::FunctionRef<bool()> woken) noexcept;

// For a thread that has just woken another. If it waits next, that is probably for an answer, and
// worth a longer spin than a wait for new work.
PARKLOT_INTERNAL_API void expect_answer(bool from_sleeper) noexcept;

// Whether this thread's spins for a wake have been paying.
PARKLOT_INTERNAL_API bool expects_quick_wake() noexcept;

// Polls `done` for `time`, whatever the thread's history.
PARKLOT_INTERNAL_API bool spin_for(Nanos time, absl::FunctionRef<bool()> done) noexcept;

// this_thread_priority(), or its last answer if the thread asked only a moment before `now`.
PARKLOT_INTERNAL_API Priority recent_priority(Nanos now) noexcept;

// Spins for `time` without touching shared memory.
PARKLOT_INTERNAL_API void stay_away(Nanos time) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_SPIN_H_
