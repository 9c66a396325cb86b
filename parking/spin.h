// The spin policy: how a thread waits in the few microseconds before it parks. Spins are measured
// by the clock, because the cost of a pause instruction varies tenfold between CPUs.
#ifndef PARKLOT_PARKING_SPIN_H_
#define PARKLOT_PARKING_SPIN_H_

#include "absl/functional/function_ref.h"
#include "parklot/platform/config.h"
#include "parklot/platform/os.h"

namespace parklot::internal {

// One bounded spin.
//
//   for (Spin spin(budget); spin.pause();) {
//     if (ready()) return;
//   }
//   park(...);
class PARKLOT_API Spin {
 public:
  // Polls as fast as it can: for a word that nobody else is using meanwhile.
  explicit Spin(Nanos budget) noexcept;

  // Waits until the next poll is due. False once the budget is spent, and at once in a process that
  // has one CPU, where the awaited thread cannot run until this one stops.
  bool pause() noexcept;

 private:
  friend class LockSpin;

  Nanos now_;
  Nanos end_;
  Nanos gap_ = 0;
};

// A spin on a word that its holder is using, with gaps between the polls.
class PARKLOT_API LockSpin {
 public:
  LockSpin() noexcept;

  bool pause() noexcept;

  // Call it when the spin ends with the lock taken. It sets the pace of this thread's next spin.
  void won() noexcept;

 private:
  Spin spin_;
};

// Polls `woken` for a moment and returns its last answer. A thread whose recent spins were in vain
// mostly skips this.
PARKLOT_API bool spin_for_wake(absl::FunctionRef<bool()> woken) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_SPIN_H_
