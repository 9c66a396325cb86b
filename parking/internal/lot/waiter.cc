#include "parklot/parking/internal/lot/waiter.h"

#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {

// Every read of the state that can see kSent is an acquire. It pairs with the release in send(), so
// that the waiter sees its token and all that the waker did before.

bool WakeSignal::has_come() const noexcept {
  return tsan::did_acquire(&state_, state_.load(kAcquire) == kSent);
}

bool WakeSignal::sleep(const Deadline& deadline, const Sleeper* sleeper) {
  if (sleeper != nullptr) return sleeper->sleep(state_, kAsleep, DeadlineAccess::alarm(deadline));
  if (deadline.expired()) return false;
  sleep_on(state_, kAsleep, DeadlineAccess::alarm(deadline));
  return true;
}

bool WakeSignal::wait(const Deadline& deadline, const Sleeper* sleeper) {
  std::uint32_t state = kAwake;
  state_.compare_exchange_strong(state, kAsleep, kAcquire, kAcquire);
  while (state != kSent) {
    if (!sleep(deadline, sleeper)) return false;
    state = state_.load(kAcquire);
  }
  return tsan::did_acquire(&state_);
}

bool WakeSignal::sleep_once(const Deadline& deadline, const Sleeper* sleeper) {
  std::uint32_t awake = kAwake;
  if (state_.compare_exchange_strong(awake, kAsleep, kRelaxed, kRelaxed)) sleep(deadline, sleeper);
  return has_come();
}

const Atomic<std::uint32_t>* WakeSignal::send() noexcept {
  const auto* word = &state_;
  tsan::will_release(word);
  return state_.exchange(kSent, kRelease) == kAsleep ? word : nullptr;
}

}  // namespace parklot::internal
