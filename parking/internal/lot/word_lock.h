// The lock that the lot uses on itself. It sleeps directly on the OS, so a preempted holder is
// never starved of the CPU by those who wait for it.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_WORD_LOCK_H_
#define PARKLOT_PARKING_INTERNAL_LOT_WORD_LOCK_H_

#include <cstdint>

#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

class WordLock {
 public:
  bool try_lock() noexcept {
    std::uint32_t expected = kFree;
    // Acquire: pairs with the release in unlock().
    return word_.compare_exchange_strong(expected, kHeld, kAcquire, kRelaxed);
  }

  void lock() noexcept {
    if (!try_lock()) lock_slow();
  }

  // Like try_lock(), but polls for as long as a running holder should need.
  bool try_lock_briefly() noexcept { return try_lock() || spin(); }

  // Like try_lock(). If it fails, the holder sees our earlier writes once it has unlocked.
  bool try_lock_or_tell_holder() noexcept {
    // It writes the word even if that changes nothing, so that there is a release to pair with.
    std::uint32_t state = kFree;
    while (!word_.compare_exchange_weak(state, state == kFree ? kHeld : state, kAcqRel, kRelaxed)) {
    }
    return state == kFree;
  }

  void unlock() noexcept {
    // Acquire: pairs with the release in try_lock_or_tell_holder().
    const std::uint32_t state = word_.exchange(kFree, kAcqRel);
    if (state >= kHeldWithSleepers) wake_one(&word_);
    if (state == kHeldToWakeTwo) wake_one(&word_);
  }

  // For a forked child, in which the holder does not exist. Writes only if it must, so that
  // untouched pages stay shared.
  void forget_holder() noexcept {
    if (word_.load(kRelaxed) != kFree) word_.store(kFree, kRelaxed);
  }

 private:
  static constexpr std::uint32_t kFree = 0;
  static constexpr std::uint32_t kHeld = 1;
  static constexpr std::uint32_t kHeldWithSleepers = 2;
  static constexpr std::uint32_t kHeldToWakeTwo = 3;

  PARKLOT_INTERNAL_API bool spin() noexcept;
  PARKLOT_INTERNAL_API void lock_slow() noexcept;

  Atomic<std::uint32_t> word_{kFree};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_WORD_LOCK_H_
