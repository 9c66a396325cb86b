// A one-word condition variable for Mutex.
#ifndef PARKLOT_PRIMITIVES_CONDVAR_H_
#define PARKLOT_PRIMITIVES_CONDVAR_H_

#include <cstddef>
#include <mutex>
#include <type_traits>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/condvar/condition_waits.h"
#include "parklot/primitives/mutex.h"

namespace parklot {

// Has the interface of std::condition_variable, and the stop_token waits of
// std::condition_variable_any. It waits on a std::unique_lock<Mutex>, a ScopedLock<Mutex> or the
// guard of a Guarded<T>.
//
// A notification may move waiters to the mutex's queue, so they wake in turn as the lock becomes
// free. If they wait with different mutexes at once, it wakes them instead. The Condvar may be
// freed as soon as all its waiters have been notified or stopped, before they return.
//
//   std::unique_lock lock(mutex);
//   not_empty.wait(lock, [&] { return !queue.empty(); });
class PARKLOT_INTERNAL_API Condvar : public internal::ConditionWaits<Condvar> {
 public:
  constexpr Condvar() noexcept = default;
  Condvar(const Condvar&) = delete;
  Condvar& operator=(const Condvar&) = delete;

  // Each wait is called with `lock` held, releases it while it waits, and returns with it held.
  // A timeout is any std::chrono duration, and a deadline is any time point or a Deadline.
  //
  //   void           wait(lock)
  //   std::cv_status wait_for(lock, timeout)
  //   std::cv_status wait_until(lock, deadline)
  //
  // These wait for one notification. A waiter that a notification has picked reports no_timeout,
  // however late it gets the lock back.
  //
  //   void wait(lock, ready)
  //   bool wait_for(lock, timeout, ready)
  //   bool wait_until(lock, deadline, ready)
  //
  // These wait until `bool ready()` is true. The timed ones return its last value.
  //
  //   bool wait(lock, std::stop_token, ready)
  //   bool wait_for(lock, std::stop_token, timeout, ready)
  //   bool wait_until(lock, std::stop_token, deadline, ready)
  //
  // These also end when a stop is requested, which wakes no other waiter. They return the last
  // value of `ready()`.
  //
  // A time point's clock is read with `lock` held, and may throw. With glibc, pthread_cancel ends a
  // thread that waits, which takes the lock again first.
  //
  // A wake-up is spurious in only two cases. A clock of your own has not reached its time point
  // when the time that seemed to be left has passed. Or a cancelled thread passes on a notification
  // that it had been given.
  using ConditionWaits::wait;
  using ConditionWaits::wait_for;
  using ConditionWaits::wait_until;

  // Notifies the thread that has waited longest, real-time threads first. Returns whether there was
  // one.
  bool notify_one() noexcept { return notify(/*all=*/false) != 0; }

  // Returns how many threads were waiting.
  std::size_t notify_all() noexcept { return notify(/*all=*/true); }

  // There is no OS object behind it, so its handle is its own address, which is also what the
  // diagnostics know it by.
  using native_handle_type = Condvar*;
  native_handle_type native_handle() noexcept { return this; }

 private:
  friend class internal::ConditionWaits<Condvar>;

  static constexpr bool kReadsClockUnderLock = true;

  // Tells the checking tools that a wait releases the mutex, and takes it again on every way out.
  // It is in the header because the library itself may have been built without ThreadSanitizer.
  class Relocking {
   public:
    explicit Relocking(Key key) noexcept : key_(key) {
      internal::events::before_unlock(key_);
      internal::events::before_lock(key_);
      internal::events::want(key_);
    }
    Relocking(const Relocking&) = delete;
    Relocking& operator=(const Relocking&) = delete;
    ~Relocking() {
      internal::events::want(Key());
      internal::events::after_lock(key_);
    }

   private:
    Key key_;
  };

  std::size_t notify(bool all) noexcept {
    // A waiter sets this before it unlocks the mutex, so any notifier that has held the mutex since
    // then sees it. Acquire: pairs with the release that clears it, so that a caller who finds
    // nobody may free the Condvar although the last waiter has only just timed out.
    Mutex* mutex = mutex_.load(internal::kAcquire);
    return mutex == nullptr ? 0 : notify_slow(mutex, all);
  }

  // For a wrapper that converts to the standard's guard.
  template <typename Lock>
    requires(!requires(Lock& lock) { lock.mutex(); } &&
             std::is_convertible_v<Lock&, std::unique_lock<Mutex>&>)
  bool block(Lock& wrapper, const Deadline& deadline, internal::ConditionSleep& sleep) {
    std::unique_lock<Mutex>& lock = wrapper;
    return block(lock, deadline, sleep);
  }

  template <typename Lock>
  bool block(Lock& lock, const Deadline& deadline, internal::ConditionSleep& sleep) {
    static_assert(std::is_convertible_v<decltype(lock.mutex()), Mutex*>,
                  "a Condvar waits on a parklot::Mutex; use CondvarAny for other locks");
    if (!lock.owns_lock()) internal::fatal("Condvar wait with a guard that holds no lock");
    Mutex& mutex = *lock.mutex();
    const Relocking relocking(Mutex::key(&mutex));
    return block_on(mutex, deadline, sleep);
  }

  bool block_on(Mutex& mutex, const Deadline& deadline, internal::ConditionSleep& sleep);
  std::size_t notify_slow(Mutex* mutex, bool all) noexcept;
  std::size_t wake_without_moving(bool all) noexcept;
  static void stop(Condvar* condvar, internal::Waiter& waiter) noexcept;

  // Stands for more than one mutex. No Mutex can have this address.
  Mutex* several() noexcept { return reinterpret_cast<Mutex*>(this); }

  // The mutex of the waiting threads, or several(), or null if there are none. It changes only
  // under the queue's lock. It may be set with nobody there, as in a forked child, until the next
  // notification.
  internal::Atomic<Mutex*> mutex_{nullptr};
};

static_assert(sizeof(Condvar) == sizeof(void*));

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_CONDVAR_H_
