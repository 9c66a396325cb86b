#include "parklot/parking/internal/lot/wait_limit.h"

#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {

// The release here pairs with the acquires that find kStopped, so that a stopped thread sees what
// was done before the request.
void StopWait::operator()() const noexcept {
  tsan::will_release(&limit->state_);
  // Acquire: pairs with the release in sleep(), so that the word has been constructed.
  const std::uintptr_t state = limit->state_.exchange(WaitLimit::kStopped, kAcqRel);
  if (state == WaitLimit::kAwake) return;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  auto* word = reinterpret_cast<Atomic<std::uint32_t>*>(state);
  word->fetch_and(~kAsleepBit, kRelaxed);
  // The thread sleeps on one of two words by now.
  const Atomic<std::uint32_t>* other_word = limit->stop_is_done_.send();
  wake_one(other_word != nullptr ? other_word : word);
}

bool WaitLimit::is_reached() const noexcept {
  return tsan::did_acquire(&state_, state_.load(kAcquire) == kStopped) || deadline_.expired();
}

bool WaitLimit::sleep(const Atomic<std::uint32_t>& word, std::uint32_t expected,
                      Alarm alarm) noexcept {
  if (deadline_.expired()) return false;
  std::uintptr_t state = kAwake;
  auto asleep = reinterpret_cast<std::uintptr_t>(&word);
  if (!state_.compare_exchange_strong(state, asleep, kAcqRel, kAcquire)) {
    return !tsan::did_acquire(&state_);
  }
  sleep_on(word, expected, alarm);
  if (!state_.compare_exchange_strong(asleep, kAwake, kRelaxed, kRelaxed)) {
    stop_is_done_.wait(Deadline::never());
  }
  return true;
}

bool wait_within(const Deadline& deadline, StopRef stop,
                 absl::FunctionRef<bool(WaitLimit&)> wait) noexcept {
  WaitLimit limit(deadline);
  bool result = false;
  auto call = [&] { result = wait(limit); };
  stop.run({&limit}, [](void* context) { (*static_cast<decltype(call)*>(context))(); }, &call);
  return result;
}

}  // namespace parklot::internal
