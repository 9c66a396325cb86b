#include "parklot/primitives/mutex.h"

#include <cstdint>
#include <utility>

#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/patience.h"
#include "parklot/parking/internal/spin.h"
#include "parklot/parking/parking_lot.h"

namespace parklot {

using internal::kRelaxed;
using internal::kRelease;

void Mutex::lock_slow() noexcept { lock_slow(Deadline::never()); }

bool Mutex::lock_slow(const Deadline& deadline) noexcept {
  if (deadline.expired()) return false;
  const internal::events::Contention contention(key(this));
  if (spin_to_acquire(kLocked)) return true;
  const internal::HeatPin pin(this);
  return wait_in_queue(deadline, kNotified);
}

void Mutex::lock_after_wake(Token wake) noexcept {
  if (has_duty(wake) && acquire_as(kLocked | kParked | kWakeTwo)) return;
  const bool is_newcomer = wake == kNotified || wake == kNotifiedWithDuty;
  if (is_newcomer && (acquire_as(held_after(wake)) || spin_to_acquire(held_after(wake)))) return;
  wait_in_queue(Deadline::never(), wake);
}

bool Mutex::spin_to_acquire(std::uint8_t held) noexcept {
  for (internal::LockSpin spin(this); spin.pause();) {
    const std::uint8_t state = state_.load(kRelaxed);
    if (state == 0 && acquire_as(held)) {
      spin.won();
      return true;
    }
    // Parked threads suggest a slow holder. But a woken one sets the bit too, and giving up at once
    // behind it would have each park cause the next.
    if ((state & kParked) != 0 && spin.is_half_spent()) break;
  }
  return false;
}

bool Mutex::wait_in_queue(const Deadline& deadline, Token wake) noexcept {
  internal::Patience patience;
  for (;;) {
    if (wake == kHandedOver) return true;
    const bool was_woken = wake == kRetry || wake == kRetryWithDuty;
    // The duty is done by taking the lock with kParked, or by parking again. So a thread whose
    // deadline has passed still goes through park() once more.
    const std::uint8_t held = held_after(wake);
    bool overdue = false;
    if (was_woken) {
      if (acquire_as(held)) return true;
      overdue = patience.is_exhausted();
      if (!overdue && spin_to_acquire(held)) return true;
      // Patience keeps a long queue from handing over at every unlock. A lone waiter needs none.
      if (wake == kRetry && (state_.load(kRelaxed) & kParked) == 0) overdue = true;
    }

    const auto validate = [&] {
      while (!mark_if_locked(marks_of(overdue))) {
        if (acquire_as(held)) return false;
      }
      return true;
    };
    const auto timed_out = [&](const void*, bool was_last) {
      if (was_last) state_.fetch_and(kLocked, kRelaxed);
    };
    const ParkResult result = park(key(this), validate, [] {}, timed_out,
                                   {.deadline = deadline,
                                    .token = overdue ? kOverdue : 0,
                                    .at_front = was_woken,
                                    .spin = overdue});
    if (!result) return result.status == ParkStatus::kInvalid;
    wake = result.token;
  }
}

bool Mutex::mark_if_locked(std::uint8_t bits) noexcept {
  constexpr std::uint8_t kAllButWakeTwo = kLocked | kParked | kHandOver;
  // Always a read-modify-write, because a load might return the bits of an earlier holder.
  std::uint8_t state = kLocked;
  while (
      !state_.compare_exchange_weak(state, (state | bits) & kAllButWakeTwo, kRelaxed, kRelaxed)) {
    if (state == 0) return false;
  }
  return true;
}

void Mutex::unlock_atomically() noexcept {
  std::uint8_t state = kLocked;
  // Release: pairs with the acquire of the next holder.
  while (!state_.compare_exchange_weak(state, 0, kRelease, kRelaxed)) {
    if (state == 0) internal::fatal("unlock of a Mutex that is not locked");
    if ((state & kHandOver) != 0) {
      hand_over();
      return;
    }
  }
  if ((state & kParked) != 0) {
    wake_next(this, (state & kWakeTwo) != 0 ? 2 : 1);
  } else {
    internal::note_quiet_release(this);
  }
}

// The lock is already free, and perhaps freed. If another Mutex has taken its address, one of that
// lock's waiters retries for nothing.
void Mutex::wake_next(const Mutex* released, int threads) noexcept {
  unpark_filter(
      key(released), [&](Token) { return threads-- > 0 ? FilterOp::kUnpark : FilterOp::kStop; },
      [](UnparkResult result) { return result.more_waiters ? kRetryWithDuty : kRetry; });
}

void Mutex::hand_over() noexcept {
  bool picked = false;
  bool picked_overdue = false;
  bool request_stands = false;
  // The request stands until it reaches a thread that made one, unless that thread has given up:
  // then nobody would ever end it. Such threads rejoin near the front, so the search is short.
  const auto first_only = [&](Token token) {
    if (!std::exchange(picked, true)) {
      picked_overdue = token == kOverdue;
      return FilterOp::kUnpark;
    }
    if (picked_overdue || (state_.load(kRelaxed) & kHandOver) == 0) return FilterOp::kStop;
    request_stands = token == kOverdue;
    return request_stands ? FilterOp::kStop : FilterOp::kSkip;
  };
  unpark_filter(key(this), first_only, [&](UnparkResult result) {
    std::uint8_t next = result.unparked != 0 ? kLocked : 0;
    if (result.more_waiters) next |= marks_of(request_stands);
    // Release, for when nobody was there. A new holder is ordered by its wake.
    state_.store(next, kRelease);
    return kHandedOver;
  });
}

}  // namespace parklot
