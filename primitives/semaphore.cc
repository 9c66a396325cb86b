#include "parklot/primitives/semaphore.h"

#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot {

using internal::kRelaxed;
using internal::kRelease;

bool Semaphore::acquire_slow(const Deadline& deadline, internal::Sleeper* sleeper) noexcept {
  if (deadline.expired()) return false;
  const auto take = [this] { return internal::tsan::did_acquire(&state_, try_acquire()); };
  if (spin_briefly(take)) return true;
  ParkOptions options{.deadline = deadline, .spin = false};
  // A release wakes one thread for each permit. So a woken thread tries for a permit even if its
  // deadline has passed, or one could lie unused while other threads slept.
  do {
    const ParkResult result =
        internal::lot::park(key(), [this] { return mark_if_empty(); }, options, sleeper);
    if (result.status == ParkStatus::kTimedOut) return false;
    options.at_front |= result.status == ParkStatus::kUnparked;
  } while (!take());
  return true;
}

void Semaphore::release_and_wake(std::ptrdiff_t permits) noexcept {
  std::ptrdiff_t wakes = permits;
  const auto pick = [&wakes](Token) { return wakes-- > 0 ? FilterOp::kUnpark : FilterOp::kStop; };
  internal::tsan::will_release(&state_);
  // Adding the permits is our last touch of the semaphore, because whoever takes one may free it.
  unpark_filter(key(), pick, [&](UnparkResult result) {
    const std::uint32_t parked = result.more_waiters ? kParked : 0;
    std::uint32_t state = state_.load(kRelaxed);
    while (!state_.compare_exchange_weak(state, plus(state & ~kParked, permits) | parked, kRelease,
                                         kRelaxed)) {
    }
    return Token{0};
  });
}

}  // namespace parklot
