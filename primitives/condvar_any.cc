#include "parklot/primitives/condvar_any.h"

#include <cstddef>

#include "parklot/parking/parking_lot.h"

namespace parklot {

using internal::kRelaxed;
using internal::kRelease;

namespace {

Key key(const CondvarAny* condvar) { return {condvar, internal::KeyKind::kCondvarAny}; }

}  // namespace

ParkStatus CondvarAny::park_after(absl::FunctionRef<void()> unlock, const Deadline& deadline,
                                  const internal::Cancellation& cancellation) noexcept {
  const auto validate = [&] {
    if (cancellation.requested()) return false;
    has_waiters_.store(true, kRelaxed);
    return true;
  };
  const auto timed_out = [this](const void*, bool was_last) {
    if (was_last) has_waiters_.store(false, kRelease);
  };
  const ParkOptions options{.deadline = deadline, .token = cancellation.id};
  return park(key(this), validate, unlock, timed_out, options).status;
}

std::size_t CondvarAny::notify_slow(std::size_t most) noexcept {
  const auto pick = [&most](Token) { return most-- > 0 ? FilterOp::kUnpark : FilterOp::kStop; };
  const auto finish = [this](UnparkResult result) {
    if (!result.more_waiters) has_waiters_.store(false, kRelease);
    return Token{0};
  };
  return unpark_filter(key(this), pick, finish).unparked;
}

void CondvarAny::cancel(CondvarAny* condvar, Token id) noexcept {
  internal::cancel_wait(key(condvar), id, Token{0},
                        [condvar] { condvar->has_waiters_.store(false, kRelease); });
}

}  // namespace parklot
