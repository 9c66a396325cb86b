// A one-byte condition variable for any kind of lock.
#ifndef PARKLOT_PRIMITIVES_CONDVAR_ANY_H_
#define PARKLOT_PRIMITIVES_CONDVAR_ANY_H_

#include <cstddef>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/internal/condvar/condition_waits.h"
#include "parklot/primitives/internal/condvar/held_exception.h"
#include "parklot/primitives/internal/guard/modes.h"

namespace parklot {

// Has the interface of std::condition_variable_any. It waits on anything with lock() and unlock(),
// on a ScopedLock, and on the guard of a Guarded. If the lock's unlock() or lock() throws, the wait
// passes the exception on.
//
// It cannot queue threads on a foreign lock, so notify_all wakes them all at once: with a Mutex,
// prefer Condvar. It may be freed as soon as all its waiters have been notified or stopped.
class PARKLOT_INTERNAL_API CondvarAny : public internal::ConditionWaits<CondvarAny> {
 public:
  constexpr CondvarAny() noexcept = default;
  CondvarAny(const CondvarAny&) = delete;
  CondvarAny& operator=(const CondvarAny&) = delete;

  // The same nine waits as Condvar's, with the same promises. See condvar.h. But a clock of your
  // own is read while the lock is released, and causes no spurious wake-up. If it throws, the lock
  // is taken again first.
  //
  //   wait(lock)                     wait(lock, [stop,] ready)
  //   wait_for(lock, timeout)        wait_for(lock, [stop,] timeout, ready)
  //   wait_until(lock, deadline)     wait_until(lock, [stop,] deadline, ready)
  using ConditionWaits::wait;
  using ConditionWaits::wait_for;
  using ConditionWaits::wait_until;

  // Notifies the thread that has waited longest, real-time threads first. Returns whether there was
  // one.
  bool notify_one() noexcept { return notify(1) != 0; }

  // Returns how many threads were waiting.
  std::size_t notify_all() noexcept { return notify(SIZE_MAX); }

 private:
  friend class internal::ConditionWaits<CondvarAny>;

  static constexpr bool kReadsClockUnderLock = false;

  std::size_t notify(std::size_t most) noexcept {
    // A waiter sets this before it releases its lock, so any notifier that has held the lock since
    // then sees it. Acquire: pairs with the release that clears it, so that a caller who finds
    // nobody may free the CondvarAny although the last waiter has only just timed out.
    return has_waiters_.load(internal::kAcquire) ? notify_slow(most) : 0;
  }

  // The lock of a guard that does not hold it exclusively.
  template <typename Pointer, internal::HoldMode Mode>
  struct InMode {
    Pointer mutex;
    void lock() { internal::lock_in<Mode>(*mutex); }
    void unlock() { internal::unlock_in<Mode>(*mutex); }
  };

  template <typename Lock>
  bool block(Lock& lock, const Deadline& deadline,
             internal::ConditionSleep& sleep) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    if constexpr (requires { lock.unlock(); }) {
      internal::HeldException held;
      const auto unlock = [&] {
        return held.run([&]() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { lock.unlock(); });
      };
      const auto relock = [&]() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { lock.lock(); };
      const ParkStatus status = park_after(unlock, relock, deadline, sleep);
      held.rethrow_if_any();
      if (status != ParkStatus::kInvalid) relock();
      return status != ParkStatus::kTimedOut;
    } else {
      if (!lock.owns_lock()) internal::fatal("CondvarAny wait with a guard that holds no lock");
      if constexpr (requires { requires Lock::kMode != internal::HoldMode::kExclusive; }) {
        InMode<decltype(lock.mutex()), Lock::kMode> in_mode{lock.mutex()};
        return block(in_mode, deadline, sleep);
      } else {
        return block(*lock.mutex(), deadline, sleep);
      }
    }
  }

  // It returns at once if `unlock()` is false. It calls `relock` only if the thread is cancelled.
  ParkStatus park_after(absl::FunctionRef<bool()> unlock, absl::FunctionRef<void()> relock,
                        const Deadline& deadline, internal::ConditionSleep& sleep);
  std::size_t notify_slow(std::size_t most) noexcept;
  // Returns whether the waiter was still queued.
  static bool stop(CondvarAny* condvar, internal::Waiter& waiter) noexcept;

  // Changes only under the queue's lock. It may be set with nobody there, as in a forked child,
  // until the next notification.
  internal::Atomic<bool> has_waiters_{false};
};

static_assert(sizeof(CondvarAny) == 1);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_CONDVAR_ANY_H_
