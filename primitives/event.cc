#include "parklot/primitives/event.h"

#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot {

bool Event::mark_if_unset() const noexcept {
  std::uint8_t state = 0;
  state_.compare_exchange_strong(state, kParked, internal::kAcquire, internal::kAcquire);
  return !internal::tsan::did_acquire(&state_, state == kSet);
}

bool Event::wait_slow(const Deadline& deadline, internal::Sleeper* sleeper) const noexcept {
  if (deadline.expired()) return false;
  if (spin_briefly([this] { return internal::tsan::did_acquire(&state_, is_set()); })) return true;
  const ParkResult result = internal::lot::park(
      key(), [this] { return mark_if_unset(); }, {.deadline = deadline, .spin = false}, sleeper);
  return result.status != ParkStatus::kTimedOut;
}

// Setting and waking are one step, so a wake can never reach a thread that began to wait after a
// later reset, and a woken thread need not look again.
void Event::set_and_wake() noexcept {
  internal::tsan::will_release(&state_);
  unpark_filter(
      key(), [](Token) { return FilterOp::kUnpark; },
      [this](UnparkResult) {
        state_.exchange(kSet, internal::kRelease);
        return Token{0};
      });
}

}  // namespace parklot
