#include "parklot/primitives/condvar_any.h"

#include <cstddef>

#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/cancellation.h"
#include "parklot/primitives/internal/condvar/condition_park.h"

namespace parklot {

using internal::kRelaxed;
using internal::kRelease;

namespace {

Key key(const CondvarAny* condvar) { return {condvar, internal::KeyKind::kCondvarAny}; }

}  // namespace

ParkStatus CondvarAny::park_after(absl::FunctionRef<bool()> unlock,
                                  absl::FunctionRef<void()> relock, const Deadline& deadline,
                                  internal::ConditionSleep& sleep) {
  internal::cancellation_point();
  const auto validate = [&] {
    if (sleep.is_stopped()) return false;
    has_waiters_.store(true, kRelaxed);
    return true;
  };
  const auto timed_out = [this](const void*, bool was_last) {
    if (was_last) has_waiters_.store(false, kRelease);
  };
  const Key own = key(this);
  const auto unlock_or_leave = [&] {
    if (!unlock() && !stop(this, sleep.waiter)) internal::pass_notification_on(own, 0);
  };
  const auto cancelled = [&](ParkResult result) {
    if (result) internal::pass_notification_on(own, 0);
    relock();
  };
  return internal::park_for_condition(sleep.waiter, own, validate, unlock_or_leave, timed_out,
                                      deadline, cancelled)
      .status;
}

std::size_t CondvarAny::notify_slow(std::size_t most) noexcept {
  const auto pick = [&most](Token) { return most-- > 0 ? FilterOp::kUnpark : FilterOp::kStop; };
  const auto finish = [this](UnparkResult result) {
    if (!result.more_waiters) has_waiters_.store(false, kRelease);
    return Token{0};
  };
  return unpark_filter(key(this), pick, finish).unparked;
}

bool CondvarAny::stop(CondvarAny* condvar, internal::Waiter& waiter) noexcept {
  const auto finish = [condvar](UnparkResult result) {
    if (result.unparked != 0 && !result.more_waiters) condvar->has_waiters_.store(false, kRelease);
    return Token{0};
  };
  return internal::lot::unpark_waiter(key(condvar), waiter, finish).unparked != 0;
}

}  // namespace parklot
