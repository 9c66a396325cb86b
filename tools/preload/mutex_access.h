// What the preload needs of a Mutex beyond its public interface.
#ifndef PARKLOT_TOOLS_PRELOAD_MUTEX_ACCESS_H_
#define PARKLOT_TOOLS_PRELOAD_MUTEX_ACCESS_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/rousing.h"
#include "parklot/parking/internal/waiter.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/mutex.h"

namespace parklot::internal {

// None of this tells the checked build who holds the lock, because glibc lets any thread unlock it.
struct MutexAccess {
  static constexpr Token kNotified = Mutex::kNotified;
  static constexpr Token kNotifiedWithDuty = Mutex::kNotifiedWithDuty;

  static Key key(const Mutex* mutex) { return Mutex::key(mutex); }

  // Nobody waits for a condition on a pthread mutex, so it is free only when it is zero.
  static bool acquire(Mutex& mutex) { return mutex.acquire_if_zero(); }

  static bool lock_slow(Mutex& mutex, const Deadline& deadline, Sleeper* sleeper) {
    return mutex.lock_slow(deadline, sleeper);
  }

  static void lock_after_wake(Mutex& mutex, Token wake, Sleeper* sleeper) {
    mutex.lock_after_wake(wake, sleeper);
  }

  // Under the queue's lock. Makes the next unlock wake a thread, or returns false if it is free.
  static bool mark_parked(Mutex& mutex) { return mutex.mark_if_locked(Mutex::kParked); }

  // Mutex::unlock(), cut where it would enter the lot. On kWake call wake_next(), and on kUnlock
  // call unlock().
  enum class Rest { kNothing, kWake, kUnlock };
  static Rest begin_unlock(Mutex& mutex) {
    // Acquire: as in process_state().
    const ProcessState* table = known_state.load(kAcquire);
    if (table == nullptr) [[unlikely]] {
      // Making the table calls mmap, and a program's own mmap may be what is unlocking.
      return release_if_unawaited(mutex) ? Rest::kNothing : Rest::kUnlock;
    }
    const HeatFlag flag(&mutex, *table);
    if (!flag.is_cold()) return Rest::kUnlock;
    // Release: pairs with the acquire of the next holder.
    mutex.state_.store(0, kRelease);
    return flag.warmed_meanwhile() ? Rest::kWake : Rest::kNothing;
  }

  // The usual case of unlock(), which takes no queue's lock. False if it has done nothing.
  static bool unlock_if_unawaited(Mutex& mutex) {
    if (!release_if_unawaited(mutex)) return false;
    note_quiet_release(&mutex);
    return true;
  }

  static void wake_next(const Mutex* released) { Mutex::wake_next(released, 1); }

  // Does nothing if the lock is free.
  static void unlock(Mutex& mutex) { mutex.unlock_if_locked(); }

  // For a signal handler that polls. The lock may have been offered or handed to the very sleep
  // that the handler has interrupted, which cannot take it until the handler returns. So the
  // handler does, and that sleep then tries again. A waiter that is interrupted while it is still
  // spinning is not known here.
  static bool acquire_in_handler(Mutex& mutex, Waiter* interrupted) {
    if (acquire(mutex) || mutex.take_offer()) return true;
    if (interrupted == nullptr || !interrupted->signal.has_come() ||
        Key(interrupted->key) != key(&mutex) || interrupted->token != Mutex::kHandedOver) {
      return false;
    }
    interrupted->token = Mutex::kRetry;
    return true;
  }

  // For a signal handler. It hands nothing over, since that needs the queue's lock.
  static void unlock_and_rouse(Mutex& mutex) {
    // Release: pairs with the acquire of the next holder.
    if ((mutex.state_.exchange(0, kRelease) & Mutex::kParked) != 0) lot::rouse_locks(&mutex);
  }

  // For a thread that will not return to lock_slow() or lock_after_wake(). It may have been given
  // the lock, which it must give back. It may also have the duty (see mutex.cc), so it wakes every
  // other waiter, and they set kParked for themselves.
  static void abandon(Mutex& mutex, Sleeper& sleeper) {
    const Token wake = lot::abandon(sleeper, [](const void*, bool) {}).token;
    if (wake == Mutex::kHandedOver || (wake == Mutex::kTakeOffer && mutex.take_offer())) {
      unlock(mutex);
    }
    unpark_all(key(&mutex), Mutex::kRetry);
  }

 private:
  static bool release_if_unawaited(Mutex& mutex) {
    std::uint8_t held = Mutex::kLocked;
    // Release: pairs with the acquire of the next holder.
    return mutex.state_.compare_exchange_strong(held, 0, kRelease, kRelaxed);
  }
};

}  // namespace parklot::internal

#endif  // PARKLOT_TOOLS_PRELOAD_MUTEX_ACCESS_H_
