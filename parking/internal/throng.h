// How threads wait for a lock that many running threads want at once: a "throng".
//
// The ordinary spin (spin.h) suits one waiter. With several, all see the lock come free, all try to
// take it, and each try moves its cache line. Ten spinners can do less than a mutex that never
// spins. So once a lock is seen to have a throng, its waiters change their ways, until some time
// has passed without a sign of one. A process with two CPUs or fewer never has one.
//
// Threads that want the lock to themselves take turns to try. Each books a time for its next try, a
// fixed gap after the last time that was booked, so tries come at the same rate however many wait.
// A newcomer that finds several times booked already parks at once. A booking is never given back,
// but simply passes, so a thread that gets the lock, or loses its CPU, need not tidy up.
//
// A thread that parks would normally have the next unlock wake another, which would find no room
// either, and so on for ever. So while the queue is being served anyway, it joins it quietly. The
// surplus threads thus collect in the queue, and leave it in order, one for each wake.
//
// Readers can all get in together, so they book nothing. But a writer's unlock wakes every parked
// reader, so the surplus cannot wait in the lock's queue. Instead, a reader that spends too much of
// its time spinning "rests": it parks on a second key of the lock. The first there does not sleep,
// but leaves after a moment, and each that leaves wakes the next. So no rest needs a timer to end.
// Each has a deadline all the same, in case a thread of that chain cannot get a CPU.
//
// Threads that collide on one side of a ring book times too, further apart, since whoever gets in
// then does many operations from its own cache. Those that may block rest if many times are booked.
//
// All of this state is hints, and is kept for each bucket, so locks that share one share it.
#ifndef PARKLOT_PARKING_INTERNAL_THRONG_H_
#define PARKLOT_PARKING_INTERNAL_THRONG_H_

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

inline bool has_many_cpus() noexcept { return process_state().cpus.are_many.load(kRelaxed); }

inline bool is_thronged(const void* lock) noexcept {
  return process_state().crowds[bucket_of(lock)] == Crowd::kThrong;
}

// Call it on a sign that several threads are waiting for the lock at once.
PARKLOT_INTERNAL_API void note_throng(const void* lock, Nanos now) noexcept;

// is_thronged(), except that now and then it checks the time, and may end the throng.
PARKLOT_INTERNAL_API bool is_still_thronged(const void* lock) noexcept;

// For a thread that wants the lock to itself. Returns whether `bool grab()` took it. Its tries are
// so far apart that `grab` need not look before it writes.
PARKLOT_INTERNAL_API bool spin_in_throng(const void* lock, absl::FunctionRef<bool()> grab) noexcept;

// For a reader. It rests only if it has no deadline, and is no real-time thread.
PARKLOT_INTERNAL_API bool spin_as_reader(const void* lock, absl::FunctionRef<bool()> take,
                                         const Deadline& deadline) noexcept;

// Whether the lock has a throng, and its bucket has lately had a wake.
PARKLOT_INTERNAL_API bool is_throng_moving(const void* lock) noexcept;

// Under the queue's lock: whether a thread that parks on `key` now need not ask for a wake. If so,
// the queue is not empty.
PARKLOT_INTERNAL_API bool may_join_quietly(Key key) noexcept;

// For a thread that has lost a race for a cell on one `side` of a ring. It stays away for a moment,
// or with `may_rest` perhaps rests.
PARKLOT_INTERNAL_API void stay_away_in_turn(const void* side, bool may_rest) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_THRONG_H_
