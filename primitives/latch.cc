#include "parklot/primitives/latch.h"

#include "parklot/parking/parking_lot.h"

namespace parklot {

void Latch::count_down(std::ptrdiff_t count) noexcept {
  const Key key(this, internal::KeyKind::kLatch);
  const std::uint32_t step = static_cast<std::uint32_t>(count) * kOne;
  const std::uint32_t before = state_.fetch_sub(step, internal::kRelease);
  if (count < 0 || count > static_cast<std::ptrdiff_t>(before / kOne)) {
    internal::fatal("a Latch was counted down by a negative count, or below zero");
  }
  if (before - step == kParked) unpark_all(key);
}

bool Latch::wait_slow(const Deadline& deadline) const noexcept {
  if (deadline.expired()) return false;
  if (spin_briefly([this] { return try_wait(); })) return true;
  const auto counting = [this] { return state_.fetch_or(kParked, internal::kRelaxed) >= kOne; };
  // A loop, because a wake may be meant for an earlier latch at this address.
  while (!try_wait()) {
    const ParkResult result =
        park(Key(this, internal::KeyKind::kLatch), counting, {.deadline = deadline, .spin = false});
    if (result.status == ParkStatus::kTimedOut) return try_wait();
  }
  return true;
}

}  // namespace parklot
