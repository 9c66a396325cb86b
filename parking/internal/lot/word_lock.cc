#include "parklot/parking/internal/lot/word_lock.h"

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/lot/cpus.h"
#include "parklot/parking/internal/lot/tuning.h"

namespace parklot::internal {

bool WordLock::spin() noexcept {
  const Nanos start = steady_now();
  if (!may_spin(start)) return false;
  // It counts its polls too, because a program may be run with a clock that stands still. A poll
  // and a look at the clock take longer than this on any CPU.
  constexpr Nanos kShortestPoll = 8;
  for (Nanos passed = 0; passed < tuning::kQueueLockSpin;) {
    cpu_relax();
    if (word_.load(kRelaxed) == kFree && try_lock()) return true;
    passed = std::max(steady_now() - start, passed + kShortestPoll);
  }
  return false;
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
