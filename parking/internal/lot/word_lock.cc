#include "parklot/parking/internal/lot/word_lock.h"

#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/internal/waiting/spin.h"

namespace parklot::internal {

bool WordLock::spin() noexcept {
  const auto take = [this] { return word_.load(kRelaxed) == kFree && try_lock(); };
  return spin_for(tuning::kQueueLockSpin, take);
}

void WordLock::lock_slow() noexcept {
  if (spin()) return;
  // A thread that has slept cannot know whether others still do, so it assumes that they do.
  while (word_.exchange(kHeldWithSleepers, kAcquire) != kFree) {
    sleep_on(word_, kHeldWithSleepers, Alarm{});
    // The lock is held far more briefly than a wake takes. If it stands idle, wake two at once, so
    // that a hundred sleepers do not each wait for all the wakes before their own.
    std::uint32_t free = kFree;
    if (word_.compare_exchange_strong(free, kHeldToWakeTwo, kAcquire, kRelaxed)) return;
  }
}

}  // namespace parklot::internal
