// A mutex that lives in two bits of a word of your own.
#ifndef PARKLOT_PRIMITIVES_BIT_MUTEX_H_
#define PARKLOT_PRIMITIVES_BIT_MUTEX_H_

#include <concepts>
#include <cstdint>
#include <limits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/contention.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/internal/fairness/lock_wait.h"

namespace parklot {

// A view, with the interface of std::timed_mutex, of bits `LockedBit` and `ParkedBit` of a
// std::atomic<Word>. Both start as zero. All views of the same bits are the same lock, and one word
// may hold several locks.
//
// The other bits are yours at any time, held or not, as long as you change them by
// read-modify-write operations that keep these two. As with Mutex, nobody starves, and the word may
// be freed as soon as its last user has unlocked it.
//
//   std::atomic<std::uint32_t> word;  // A count in the upper 30 bits.
//
//   parklot::BitMutex mutex(word);
//   std::lock_guard lock(mutex);
//   word.fetch_add(4);
template <std::unsigned_integral Word, unsigned LockedBit = 0, unsigned ParkedBit = LockedBit + 1>
class PARKLOT_CAPABILITY("mutex") BitMutex {
  static_assert(LockedBit != ParkedBit && LockedBit < std::numeric_limits<Word>::digits &&
                    ParkedBit < std::numeric_limits<Word>::digits,
                "a BitMutex needs two different bits of its word");

  // kParked changes only under the queue's lock, and is set whenever a thread is queued, also while
  // the lock is free. It may be set with nobody there: the next unlock clears it.
  PARKLOT_INTERNAL_HIDDEN static constexpr auto kLocked = static_cast<Word>(Word{1} << LockedBit);
  PARKLOT_INTERNAL_HIDDEN static constexpr auto kParked = static_cast<Word>(Word{1} << ParkedBit);

 public:
  // The bits that belong to the lock.
  PARKLOT_INTERNAL_HIDDEN static constexpr Word kMask = kLocked | kParked;

  constexpr explicit BitMutex(internal::Atomic<Word>& word) noexcept : word_(&word) {}

  void lock() noexcept PARKLOT_ACQUIRE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    static_cast<void>(try_lock_until(Deadline::never()));
  }

  [[nodiscard]] bool try_lock() noexcept PARKLOT_TRY_ACQUIRE(true) { return note(acquire()); }

  template <internal::Duration Span>
  [[nodiscard]] bool try_lock_for(const Span& timeout) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return note(acquire() || lock_slow(Deadline::after(timeout)));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_lock_until(const Time& deadline) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return note(acquire() || lock_slow(Deadline::at(deadline)));
  }

  void unlock() noexcept PARKLOT_RELEASE() {
    internal::events::let_go(key());
    Word word = word_->load(internal::kRelaxed);
    while ((word & kMask) == kLocked) {
      // Release: pairs with the acquire of the next holder.
      if (replace(word, static_cast<Word>(word & ~kMask), internal::kRelease)) return;
    }
    if ((word & kLocked) == 0) internal::fatal("unlock of a BitMutex that is not locked");
    unlock_and_wake();
    internal::events::after_unlock();
  }

  // For assertions: the answer may be out of date at once.
  [[nodiscard]] bool is_locked() const noexcept {
    return (word_->load(internal::kRelaxed) & kLocked) != 0;
  }

  // Ends the program unless the lock is held. Only a checked build can tell by which thread.
  void assert_held() const noexcept PARKLOT_ASSERT_CAPABILITY(this) {
    internal::events::assert_held(key(), is_locked(),
                                  "assert_held on a BitMutex that this thread does not hold");
  }

 private:
  PARKLOT_INTERNAL_HIDDEN static constexpr Token kHandedOff = 1;  // The token of such a wake.

  // One thread's wait in the queue, for queue_for_lock().
  struct Wait : internal::LockWait {
    BitMutex mutex;

    [[nodiscard]] Key queue() const noexcept { return mutex.key(); }
    bool try_take() noexcept { return mutex.acquire(); }
    bool spin() noexcept {
      return spin_briefly([this] { return !mutex.is_locked() && try_take(); });
    }
    static bool on_wake(Token wake) noexcept { return wake == kHandedOff; }

    // There is no bit for a starving waiter. Every unlock that wakes looks at the park token.
    bool mark(bool /*is_starving*/) noexcept {
      for (Word word = mutex.word_->load(internal::kRelaxed); (word & kLocked) != 0;) {
        if (mutex.replace(word, word | kParked, internal::kRelaxed)) return true;
      }
      return false;
    }
  };

  [[nodiscard]] Key key() const noexcept {
    constexpr auto kKind = static_cast<unsigned>(internal::KeyKind::kBitMutex) + LockedBit;
    return {word_, static_cast<internal::KeyKind>(kKind)};
  }

  // ThreadSanitizer is not told: it knows a mutex by its address alone, and a word may hold
  // several.
  bool note(bool locked) noexcept {
    if (locked) internal::events::hold(key());
    return locked;
  }

  bool replace(Word& seen, Word next, std::memory_order order) noexcept {
    return word_->compare_exchange_weak(seen, next, order, internal::kRelaxed);
  }

  bool acquire() noexcept { return (word_->fetch_or(kLocked, internal::kAcquire) & kLocked) == 0; }

  PARKLOT_INTERNAL_NOINLINE bool lock_slow(const Deadline& deadline) noexcept {
    if (deadline.expired()) return false;
    const internal::events::Contention contention(key());
    Wait wait{{}, *this};
    return wait.spin() || internal::queue_for_lock(wait, deadline);
  }

  PARKLOT_INTERNAL_NOINLINE void unlock_and_wake() noexcept {
    bool picked = false;
    Token wish = internal::request::kWake;
    const auto first_only = [&](Token token) {
      if (std::exchange(picked, true)) return FilterOp::kStop;
      wish = token;
      return FilterOp::kUnpark;
    };
    unpark_filter(key(), first_only, [&](UnparkResult result) {
      const bool hands_off = wish != internal::request::kWake;
      const auto bits =
          static_cast<Word>((hands_off ? kLocked : 0) | (result.more_waiters ? kParked : 0));
      Word word = word_->load(internal::kRelaxed);
      while (!replace(word, static_cast<Word>((word & ~kMask) | bits), internal::kRelease)) {
      }
      return hands_off ? kHandedOff : 0;
    });
  }

  internal::Atomic<Word>* word_;
};

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_BIT_MUTEX_H_
