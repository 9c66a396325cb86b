#include "parklot/primitives/condvar_any.h"

#include <cstddef>

#include "parklot/parking/internal/key_kinds.h"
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
  return internal::notify_by_waking(key(this), most, 0,
                                    [this] { has_waiters_.store(false, kRelease); });
}

bool CondvarAny::stop(CondvarAny* condvar, internal::Waiter& waiter) noexcept {
  return internal::stop_waiter(key(condvar), waiter, 0,
                               [condvar] { condvar->has_waiters_.store(false, kRelease); });
}

}  // namespace parklot
