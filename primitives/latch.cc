#include "parklot/primitives/latch.h"

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/deferred_wake.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot {

void Latch::count_down(std::ptrdiff_t count) noexcept {
  const Key key(this, internal::KeyKind::kLatch);
  const std::uint32_t step = static_cast<std::uint32_t>(count) * kOne;
  internal::tsan::will_release(&state_);
  // Release: pairs with the acquire in try_wait(). Acquire: see lot::defer_wake().
  const std::uint32_t before = state_.fetch_sub(step, internal::kAcqRel);
  if (count < 0 || count > static_cast<std::ptrdiff_t>(before / kOne)) {
    internal::fatal("a Latch was counted down by a negative count, or below zero");
  }
  if (before - step != kParked) return;
  const auto everyone = [](Token, internal::Priority) { return FilterOp::kUnpark; };
  if (!internal::lot::try_unpark(key, everyone, [](UnparkResult) {})) {
    internal::lot::defer_wake(key.address());
  }
}

bool Latch::wait_slow(const Deadline& deadline, internal::Sleeper* sleeper) const noexcept {
  if (deadline.expired()) return false;
  const auto is_open = [this] { return internal::tsan::did_acquire(&state_, try_wait()); };
  if (spin_briefly(is_open)) return true;
  // Release: see lot::defer_wake().
  const auto counting = [this] { return state_.fetch_or(kParked, internal::kRelease) >= kOne; };
  using internal::lot::WakeTest;
  WakeTest test{[](WakeTest&, const void* latch, std::size_t&) noexcept {
    return static_cast<const Latch*>(latch)->try_wait() ? FilterOp::kUnpark : FilterOp::kStop;
  }};
  const ParkOptions options{.deadline = deadline, .token = test.token(), .spin = false};
  // A loop, because a wake may be meant for an earlier latch at this address.
  while (!is_open()) {
    const ParkResult result =
        internal::lot::park(Key(this, internal::KeyKind::kLatch), counting, options, sleeper);
    if (result.status == ParkStatus::kTimedOut) return is_open();
  }
  return true;
}

}  // namespace parklot
