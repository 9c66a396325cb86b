// How an Event wakes its waiters.
//
// As a rule, setting and waking are one step under the queue's lock. So a wake can never reach a
// thread that began to wait after a later reset, and a woken thread need not look again.
//
// A set() that cannot get that lock (deferred_wake.h) turns kParked into kOwed instead, which says
// that every queued thread is owed a wake, whatever happens to the event afterwards. No thread
// joins the queue while that bit is set. One that needs to first sends the owed wakes itself, and
// clears it. So does a second set(), which must not return before the first has asked for them.
#include "parklot/primitives/event.h"

#include <optional>

#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot {

using internal::kAcqRel;
using internal::kAcquire;
using internal::kRelaxed;
using internal::lot::WakeTest;

Token Event::prepare_to_park() const noexcept {
  if ((state_.load(kRelaxed) & kOwed) != 0) wake_if_owed();
  static constinit WakeTest test{[](WakeTest&, const void* event, std::size_t&) noexcept {
    const auto& state = static_cast<const Event*>(event)->state_;
    // Acquire: pairs with the release in set_and_wake(), and the wake passes that on.
    const bool is_owed = internal::tsan::did_acquire(&state, (state.load(kAcquire) & kOwed) != 0);
    return is_owed ? FilterOp::kUnpark : FilterOp::kStop;
  }};
  return test.token();
}

void Event::wake_if_owed() const noexcept {
  // The bit may be set at any moment, so it is read and cleared in one step, and only once.
  std::optional<bool> was_owed;
  const auto settle = [&] {
    if (!was_owed.has_value()) was_owed = (state_.fetch_and(kSet | kParked, kAcquire) & kOwed) != 0;
    return internal::tsan::did_acquire(&state_, *was_owed);
  };
  unpark_filter(
      key(), [&](Token) { return settle() ? FilterOp::kUnpark : FilterOp::kStop; },
      [&](UnparkResult) {
        settle();
        return Token{0};
      });
}

Event::Readiness Event::mark_if_unset() const noexcept {
  std::uint8_t state = 0;
  // Acquire: as in is_set(). Release: see lot::defer_wake().
  while (!state_.compare_exchange_weak(state, kParked, kAcqRel, kAcquire)) {
    if (internal::tsan::did_acquire(&state_, (state & kSet) != 0)) return Readiness::kIsSet;
    if ((state & kOwed) != 0) return Readiness::kTryAgain;
  }
  return Readiness::kPark;
}

bool Event::wait_slow(const Deadline& deadline, internal::Sleeper* sleeper) const noexcept {
  if (deadline.expired()) return false;
  if (spin_briefly([this] { return internal::tsan::did_acquire(&state_, is_set()); })) return true;
  for (Readiness readiness = Readiness::kTryAgain;;) {
    const auto validate = [&] { return (readiness = mark_if_unset()) == Readiness::kPark; };
    const ParkOptions options{.deadline = deadline, .token = prepare_to_park(), .spin = false};
    const ParkResult result = internal::lot::park(key(), validate, options, sleeper);
    if (readiness != Readiness::kTryAgain)
      return result.status != ParkStatus::kTimedOut || is_set();
  }
}

void Event::set_and_wake() noexcept {
  const Key queue = key();
  internal::tsan::will_release(&state_);
  const auto everyone = [](Token, internal::Priority) { return FilterOp::kUnpark; };
  const auto finish = [this](UnparkResult) { state_.exchange(kSet, internal::kRelease); };
  if (internal::lot::try_unpark(queue, everyone, finish)) return;
  // Release: pairs with the acquire in is_set(), and of whoever sends the wakes. Acquire: see
  // lot::defer_wake().
  state_.exchange(kSet | kOwed, kAcqRel);
  internal::lot::defer_wake(queue.address());
}

}  // namespace parklot
