// A one-byte mutex.
#ifndef PARKLOT_PRIMITIVES_MUTEX_H_
#define PARKLOT_PRIMITIVES_MUTEX_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/known_bit.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/stop_ref.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/take_byte.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/internal/mutex/watch.h"

namespace parklot {

namespace internal {
struct ExitNotice;
class MutexSteps;
class RingMutex;
struct Sleeper;
}  // namespace internal

// Has the interface of std::timed_mutex, and works with the standard's guards.
//
// A running thread may take the lock ahead of sleeping ones, which keeps it busy, but a waiter that
// keeps losing is handed the lock. It needs no construction (zero bytes are a free lock) and no
// destruction, and may be freed as soon as its last user has unlocked it, even if an earlier user's
// unlock() has not returned.
//
//   constinit parklot::Mutex mutex;
//
//   void deposit(int amount) {
//     std::lock_guard lock(mutex);
//     balance += amount;
//   }
class PARKLOT_INTERNAL_API PARKLOT_CAPABILITY("mutex") Mutex {
 public:
  // Its name in std.h, for `lock.~mutex()` and for `mutex::lock()` in a derived class.
  using mutex = Mutex;

  constexpr Mutex() noexcept = default;
  Mutex(const Mutex&) = delete;
  Mutex& operator=(const Mutex&) = delete;

  void lock() noexcept PARKLOT_ACQUIRE() {
    internal::events::before_lock(key(this));
    if (PARKLOT_INTERNAL_RARELY(!acquire_if_zero())) lock_slow();
    internal::events::after_lock(key(this));
  }

  // Never fails on a free lock.
  [[nodiscard]] bool try_lock() noexcept PARKLOT_TRY_ACQUIRE(true) {
    return internal::events::after_try_lock(key(this), acquire());
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_lock_for(const Span& timeout) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return internal::events::after_try_lock(key(this),
                                            acquire() || lock_slow(Deadline::after(timeout)));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_lock_until(const Time& deadline) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return internal::events::after_try_lock(key(this),
                                            acquire() || lock_slow(Deadline::at(deadline)));
  }

  // Any thread may call it. On a free lock it ends the program, or with NDEBUG does nothing.
  void unlock() noexcept PARKLOT_RELEASE() {
    if constexpr (internal::kDebug) check_locked();
    internal::events::before_unlock(key(this));
    // Stores zero, but for one bit in a checked build, unless a thread may be parked. See heat.h.
    internal::release_by_store(state_, internal::known_bit_of(state_),
                               [this](bool has_stored) { finish_unlock(this, has_stored); });
    internal::events::after_unlock();
  }

  // Unlocks, and if a thread is asleep in lock(), makes it the holder, so that nobody can get in
  // ahead of it.
  void unlock_fair() noexcept PARKLOT_RELEASE() {
    check_locked();
    internal::events::before_unlock(key(this));
    if (is_watched()) {
      internal::Watch::unlock(*this, /*is_fair=*/true);
    } else {
      hand_off(/*may_offer=*/false);
    }
    internal::events::after_unlock();
  }

  // Lets a parked thread, if there is one, have the lock, and then takes it back. For long loops.
  // It may do nothing while a thread that an earlier unlock woke is still on its way to the lock.
  void bump() noexcept PARKLOT_REQUIRES(this) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    check_locked();
    if ((state_.load(internal::kRelaxed) & (kParked | kWatched)) == 0) return;
    unlock_fair();
    lock();
  }

  // ---- Waiting for a condition, with no condition variable
  //
  //   mutex.lock_when([&] { return balance >= amount; });
  //   balance -= amount;
  //   mutex.unlock();
  //
  // Nobody notifies. Each unlock calls the conditions of the waiting threads, in the order of their
  // queue, and wakes the first whose condition is true. So `bool condition()` always runs with the
  // lock held, but on any thread, and any number of times. It must depend only on what the lock
  // guards, change nothing, be quick, and not throw. Since it runs inside other threads' unlocks,
  // it must not take a lock that they may hold.
  //
  // A running thread may take the lock ahead of the woken one and make its condition false again,
  // but a waiter that keeps losing is handed the lock.
  //
  // `stop` is a std::stop_token. A call that need not wait succeeds, even if its deadline has
  // passed or a stop has been requested.

  // Returns with the lock held and the condition true.
  template <internal::Condition Condition>
  void lock_when(Condition&& condition) noexcept
      PARKLOT_ACQUIRE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    lock();
    internal::Watch::await(*this, condition, Deadline::never, {}, internal::Watch::Form::kLockWhen);
  }

  // The same if they return true. After a timeout or a stop they return false, without the lock.
  template <internal::Condition Condition>
  [[nodiscard]] bool lock_when(Condition&& condition, internal::StopRef stop) noexcept
      PARKLOT_TRY_ACQUIRE(true) {
    return internal::Watch::lock_when(*this, condition, Deadline::never, stop);
  }

  template <internal::Condition Condition, internal::Duration Span>
  [[nodiscard]] bool lock_when_for(Condition&& condition, const Span& timeout,
                                   internal::StopRef stop = {}) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return internal::Watch::lock_when(
        *this, condition, [&] { return Deadline::after(timeout); }, stop);
  }

  template <internal::Condition Condition, internal::TimePoint Time>
  [[nodiscard]] bool lock_when_until(Condition&& condition, const Time& deadline,
                                     internal::StopRef stop = {}) noexcept
      PARKLOT_TRY_ACQUIRE(true) {
    return internal::Watch::lock_when(
        *this, condition, [&] { return Deadline::at(deadline); }, stop);
  }

  // For the holder. Releases the lock until the condition is true, and returns with it held.
  template <internal::Condition Condition>
  void await(Condition&& condition) noexcept PARKLOT_REQUIRES(this) {
    internal::Watch::await(*this, condition, Deadline::never, {});
  }

  // These always return with the lock held, so they may overstay their deadline to get it back. The
  // result is the condition's value at that moment.
  template <internal::Condition Condition>
  bool await(Condition&& condition, internal::StopRef stop) noexcept PARKLOT_REQUIRES(this) {
    return internal::Watch::await(*this, condition, Deadline::never, stop);
  }

  template <internal::Condition Condition, internal::Duration Span>
  bool await_for(Condition&& condition, const Span& timeout, internal::StopRef stop = {}) noexcept
      PARKLOT_REQUIRES(this) {
    return internal::Watch::await(*this, condition, [&] { return Deadline::after(timeout); }, stop);
  }

  template <internal::Condition Condition, internal::TimePoint Time>
  bool await_until(Condition&& condition, const Time& deadline,
                   internal::StopRef stop = {}) noexcept PARKLOT_REQUIRES(this) {
    return internal::Watch::await(*this, condition, [&] { return Deadline::at(deadline); }, stop);
  }

  // ---- For assertions

  // Whether some thread holds the lock. The answer may be out of date at once.
  [[nodiscard]] bool is_locked() const noexcept {
    return (state_.load(internal::kRelaxed) & kLocked) != 0;
  }

  // Ends the program unless the lock is held. Only a checked build can tell by which thread.
  void assert_held() const noexcept PARKLOT_ASSERT_CAPABILITY(this) {
    internal::events::assert_held(key(this), is_locked(),
                                  "assert_held on a Mutex that this thread does not hold");
  }

  // There is no OS object behind it, so its handle is its own address, which is also what the
  // diagnostics and ThreadSanitizer know it by.
  using native_handle_type = Mutex*;
  native_handle_type native_handle() noexcept { return this; }

 private:
  friend class Condvar;
  friend class internal::MutexSteps;
  friend class internal::RingMutex;
  friend class internal::Watch;
  friend struct internal::ExitNotice;

  // mutex.cc explains the protocol, and the words "designated waker", "starving" and "offer".
  //
  // kLocked kParked kHandOff kOffered
  //    0       0        0        0     Free.
  //    1       0        0        0     Held. In this state and the last, threads may be parked only
  //                                    while a designated waker is on its way to set kParked again.
  //    1       1        0        0     Held; the unlock must wake a thread.
  //    1       1        1        0     Held; the unlock must pass the lock to the front waiter.
  //    1      any      any       1     Offered. Whoever clears kOffered becomes the holder.
  //
  // kParked and kHandOff may be set with nobody there: the next unlock clears them. While the lock
  // is held, other threads change them only under the queue's lock.
  static constexpr std::uint8_t kLocked = 1;
  static constexpr std::uint8_t kParked = 2;
  static constexpr std::uint8_t kHandOff = 4;
  static constexpr std::uint8_t kOffered = 16;

  // With kParked: the unlock wakes two threads, which speeds up a Condvar's broadcast. A waiter
  // that comes from a Condvar as the designated waker, and finds the lock free, sets this bit as it
  // takes the lock. The lock is then standing idle between wakes, so waking more threads at once
  // helps. Each of the two may wake two more, until woken threads begin to find the lock held.
  static constexpr std::uint8_t kWakeTwo = 8;

  // For the threads that wait for conditions: see internal/mutex/watch.cc. Any state may have these
  // bits, the free one too, and only a holder changes them. The second comes only with the first.
  static constexpr std::uint8_t kWatched = 32;
  static constexpr std::uint8_t kMayGiveUp = 64;
  static constexpr std::uint8_t kWatchBits = kWatched | kMayGiveUp;

  // The bits that outlast an unlock. For the last, see
  // parking/internal/diagnostics/hooks/known_bit.h.
  static constexpr std::uint8_t kLasting = kWatchBits | internal::kKnownInByte;

  // The token that a woken thread receives. kNotified and kNotifiedAsWaker are sent by a Condvar,
  // to a thread that has not been in the mutex's queue.
  enum Wake : std::uintptr_t {
    kRetry = 0,            // The lock was released.
    kRetryAsWaker = 1,     // The same, and others are still parked.
    kHandedOff = 2,        // The lock is yours.
    kNotified = 3,         // Come for the lock.
    kNotifiedAsWaker = 4,  // The same, and others have been moved to its queue.
    kTakeOffer = 5,        // The lock has been offered to you.
  };

  static constexpr bool is_designated(std::uintptr_t wake) noexcept {
    return wake == kNotifiedAsWaker || wake == kRetryAsWaker;
  }

  // The byte that a thread stores when it takes the lock after that wake.
  static constexpr std::uint8_t held_after(std::uintptr_t wake) noexcept {
    return is_designated(wake) ? kLocked | kParked : kLocked;
  }

  // The bits that a thread sets when it parks.
  static constexpr std::uint8_t marks_of(bool starving) noexcept {
    return starving ? kParked | kHandOff : kParked;
  }

  static Key key(const Mutex* address) noexcept { return {address, internal::KeyKind::kMutex}; }

  static constexpr bool is_free_but_not_zero(std::uint8_t state) noexcept {
    return (state & kLocked) == 0 && state != 0;
  }

  [[nodiscard]] bool is_watched() const noexcept {
    return (state_.load(internal::kRelaxed) & kWatched) != 0;
  }

  // Each takes the lock if it is free. The first leaves a lock with lasting bits to the slow path.
  // Acquire: pairs with the release in unlock(), so that we see the last holder's writes.
  bool acquire_if_zero() noexcept { return internal::take_byte_if_zero<kLocked>(state_); }

  bool acquire() noexcept { return acquire_if_zero() || acquire_if_not_zero(); }

  bool acquire_if_not_zero() noexcept {
    return acquire_from(state_.load(internal::kRelaxed), kLocked);
  }

  bool acquire_as(std::uint8_t held) noexcept {
    std::uint8_t free = 0;
    return replace_free(free, held) || acquire_from(free, held);
  }

  // It repeats if a lasting bit has changed meanwhile.
  bool acquire_from(std::uint8_t state, std::uint8_t held) noexcept {
    while (is_free_but_not_zero(state)) {
      if (replace_free(state, held)) return true;
    }
    return false;
  }

  bool replace_free(std::uint8_t& free, std::uint8_t held) noexcept {
    // Acquire: as in acquire_if_zero().
    return state_.compare_exchange_strong(free, free | held, internal::kAcquire,
                                          internal::kRelaxed);
  }

  void check_locked() const noexcept {
    if (!is_locked()) internal::fatal("unlock of a Mutex that is not locked");
  }

  // The first is for lock() alone. It may nap (waiting/lock_policy.h), which will not do for a
  // thread that is in a timed call, or that others count on.
  void lock_slow() noexcept;
  bool lock_slow(const Deadline& deadline, internal::Sleeper* sleeper = nullptr,
                 bool may_nap = false) noexcept;
  bool spin_to_acquire(std::uint8_t held, bool may_nap = false) noexcept;
  bool take_offer() noexcept;
  // Whether the wake with this token has made the thread the holder.
  bool is_granted_by(std::uintptr_t wake) noexcept;
  class Wait;
  void lock_after_wake(std::uintptr_t wake) noexcept;
  // Under the queue's lock. Sets `bits` and returns true, unless the lock is free.
  bool mark_if_locked(std::uint8_t bits) noexcept;

  // The rest of unlock(), if a plain store was not enough: see release_by_store() in heat.h.
  static void finish_unlock(Mutex* mutex, bool has_stored) noexcept;
  void unlock_atomically() noexcept;
  // The same, but returns false if the lock is free.
  bool unlock_if_locked() noexcept;
  // The rest of an atomic unlock, once any conditions have been seen to. `state` is a guess.
  void release(std::uint8_t state) noexcept;
  void hand_off(bool may_offer) noexcept;
  static void wake_next(const Mutex* released, int threads) noexcept;

  internal::Atomic<std::uint8_t> state_{0};
};

static_assert(sizeof(Mutex) == 1);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_MUTEX_H_
