// The spin policy: how a thread waits in the few microseconds before it parks. Spins are measured
// by the clock, because the cost of a pause instruction varies tenfold between CPUs. They
// count their pauses too, because a program may be run with a clock that stands still.
#ifndef PARKLOT_PARKING_INTERNAL_SPIN_H_
#define PARKLOT_PARKING_INTERNAL_SPIN_H_

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// One bounded spin.
//
//   for (Spin spin(budget); spin.pause();) {
//     if (ready()) return;
//   }
//   park(...);
class PARKLOT_INTERNAL_API Spin {
 public:
  // Spins for `budget` in all, and polls every `gap`. A gap of zero suits a word that nobody else
  // is using meanwhile.
  explicit Spin(Nanos budget, Nanos gap = 0) noexcept;

  // Waits until the next poll is due. False once the budget is spent, and at once in a process that
  // has one CPU, where the awaited thread cannot run until this one stops.
  bool pause() noexcept;

 private:
  friend class LockSpin;

  Nanos now_;
  Nanos end_;
  Nanos gap_;
  Nanos pauses_left_;
};

// A spin on a lock. Each poll takes the lock's cache line from the holder and slows it down, so
// there are growing gaps between the polls.
//
// If a thread keeps finding the lock held again just after it has won it, the lock is "crowded":
// its threads do almost nothing outside it, and passing the line back and forth costs more than the
// work. The thread then begins its spins with one long gap. So the threads take turns, each running
// a batch of sections from its own cache.
class PARKLOT_INTERNAL_API LockSpin {
 public:
  explicit LockSpin(const void* lock) noexcept;

  bool pause() noexcept;

  [[nodiscard]] bool is_half_spent() const noexcept;

  // Call it when the spin ends with the lock taken. It sets the pace of this thread's next spin.
  void won() noexcept;

 private:
  Spin spin_;
};

// Polls `done` for as long as one would wait for a short section to end, and returns its last
// answer. Asks once if the deadline has passed.
PARKLOT_INTERNAL_API bool spin_until(absl::FunctionRef<bool()> done,
                                     const Deadline& deadline) noexcept;

// Polls `woken` for a moment and returns its last answer. A thread whose recent spins were in vain
// mostly skips this.
PARKLOT_INTERNAL_API bool spin_for_wake(absl::FunctionRef<bool()> woken) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_SPIN_H_
