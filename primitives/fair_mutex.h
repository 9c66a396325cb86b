// A one-byte mutex that serves its waiters strictly in order.
#ifndef PARKLOT_PRIMITIVES_FAIR_MUTEX_H_
#define PARKLOT_PRIMITIVES_FAIR_MUTEX_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/known_bit.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/thread_annotations.h"

namespace parklot {

// Has the interface of Mutex, but every unlock passes the lock to the thread that has been queued
// longest. Under contention that costs a context switch a section, so prefer Mutex, which starves
// nobody either, unless the order matters. To wait for a condition under it, use CondvarAny.
class PARKLOT_INTERNAL_API PARKLOT_CAPABILITY("mutex") FairMutex {
 public:
  constexpr FairMutex() noexcept = default;
  FairMutex(const FairMutex&) = delete;
  FairMutex& operator=(const FairMutex&) = delete;

  void lock() noexcept PARKLOT_ACQUIRE() {
    internal::events::before_lock(key());
    if (!acquire()) lock_slow(Deadline::never());
    internal::events::after_lock(key());
  }

  [[nodiscard]] bool try_lock() noexcept PARKLOT_TRY_ACQUIRE(true) {
    return internal::events::after_try_lock(key(), acquire());
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_lock_for(const Span& timeout) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return internal::events::after_try_lock(key(),
                                            acquire() || lock_slow(Deadline::after(timeout)));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_lock_until(const Time& deadline) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return internal::events::after_try_lock(key(), acquire() || lock_slow(Deadline::at(deadline)));
  }

  void unlock() noexcept PARKLOT_RELEASE() {
    if constexpr (internal::kDebug) check_locked();
    internal::events::before_unlock(key());
    const std::uint8_t known = internal::known_bit_of(state_);
    std::uint8_t held = kLocked | known;
    // Release: pairs with the acquire of the next holder.
    if (!state_.compare_exchange_strong(held, known, internal::kRelease, internal::kRelaxed)) {
      hand_off();
    }
    internal::events::after_unlock();
  }

  // The same as unlock().
  void unlock_fair() noexcept PARKLOT_RELEASE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { unlock(); }

  // Lets every queued thread have the lock, and then takes it back.
  void bump() noexcept PARKLOT_REQUIRES(this) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    if ((state_.load(internal::kRelaxed) & ~kKnown) == kLocked) return;
    unlock();
    lock();
  }

  // Whether some thread holds the lock. For assertions: the answer may be out of date at once.
  [[nodiscard]] bool is_locked() const noexcept {
    return (state_.load(internal::kRelaxed) & kLocked) != 0;
  }

  // Ends the program unless the lock is held. Only a checked build can tell by which thread.
  void assert_held() const noexcept PARKLOT_ASSERT_CAPABILITY(this) {
    internal::events::assert_held(key(), is_locked(),
                                  "assert_held on a FairMutex that this thread does not hold");
  }

 private:
  // kLocked kParked
  //    0       0     Free, and nobody is queued.
  //    1       0     Held, and nobody is queued.
  //    1       1     Held; the unlock must ask the queue. kParked changes only under its lock.
  static constexpr std::uint8_t kLocked = 1;
  static constexpr std::uint8_t kParked = 2;
  // Any state may have this too. See parking/internal/diagnostics/hooks/known_bit.h.
  static constexpr std::uint8_t kKnown = internal::kKnownInByte;

  [[nodiscard]] Key key() const noexcept { return {this, internal::KeyKind::kFairMutex}; }

  bool acquire() noexcept {
    std::uint8_t free = 0;
    return replace_free(free) || (free == kKnown && replace_free(free));
  }

  bool replace_free(std::uint8_t& free) noexcept {
    // Acquire: pairs with the release in unlock(), so that we see the last holder's writes.
    return state_.compare_exchange_strong(free, free | kLocked, internal::kAcquire,
                                          internal::kRelaxed);
  }

  void check_locked() const noexcept {
    if (!is_locked()) internal::fatal("unlock of a FairMutex that is not locked");
  }

  bool lock_slow(const Deadline& deadline) noexcept;
  void hand_off() noexcept;

  internal::Atomic<std::uint8_t> state_{0};
};

static_assert(sizeof(FairMutex) == 1);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_FAIR_MUTEX_H_
