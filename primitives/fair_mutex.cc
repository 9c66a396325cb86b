#include "parklot/primitives/fair_mutex.h"

#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/contention.h"
#include "parklot/parking/parking_lot.h"

namespace parklot {

using internal::kAcquire;
using internal::kRelaxed;
using internal::kRelease;

// Nobody spins on the lock itself, where a latecomer could win. The first thread in the queue spins
// on its own wake instead.
bool FairMutex::lock_slow(const Deadline& deadline) noexcept {
  if (deadline.expired()) return false;
  const internal::events::Contention contention(key());
  const auto take_or_mark = [this] {
    std::uint8_t state = kLocked;
    // Acquire, for when the lock has become free: pairs with the release in unlock().
    while (!state_.compare_exchange_weak(
        state, state | ((state & kLocked) == 0 ? kLocked : kParked), kAcquire, kRelaxed)) {
    }
    return (state & kLocked) != 0;
  };
  const auto timed_out = [this](const void*, bool was_last) {
    if (was_last) state_.fetch_and(kLocked | kKnown, kRelaxed);
  };
  return park(key(), take_or_mark, [] {}, timed_out, deadline).status != ParkStatus::kTimedOut;
}

void FairMutex::hand_off() noexcept {
  check_locked();
  unpark_one(key(), [this](UnparkResult result) {
    const std::uint8_t known = internal::known_bit_of(state_);
    // Release: if nobody was queued this frees the lock, and pairs with the next holder's acquire.
    // A thread that is handed the lock sees our writes through its wake.
    if (!result.more_waiters)
      state_.store(result.unparked != 0 ? kLocked | known : known, kRelease);
    return Token{0};
  });
}

}  // namespace parklot
