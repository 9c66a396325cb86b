// The standard's timed functions pass on an exception from a clock's now().
//
// A wait reads its clock while it is in a queue, and cannot be unwound from there. But every wait
// copes with a timeout at any moment. So the exception is held, the deadline counts as passed, and
// the exception is thrown again once the wait has returned.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_THROWING_CLOCK_H_
#define PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_THROWING_CLOCK_H_

#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/os.h"
#include "parklot/primitives/internal/condvar/held_exception.h"

namespace parklot::internal {

template <typename Time>
concept OnThrowingClock = OnForeignClock<Time> && !noexcept(Time::clock::now());

// Returns `bool wait(const Deadline&)`, which is false after a timeout. A wait that succeeds
// although the clock has thrown has got something that the caller must know of, so it does not
// throw.
template <TimePoint Time, typename Wait>
bool wait_or_rethrow(const Time& time, Wait wait) {
  if constexpr (OnThrowingClock<Time>) {
    HeldException held;
    const auto time_left = [&]() noexcept {
      Nanos left = 0;
      held.run([&] { left = nanos_until(time); });
      return left;
    };
    if (wait(DeadlineAccess::read_by(time_left))) return true;
    held.rethrow_if_any();
    return false;
  } else {
    return wait(Deadline::at(time));
  }
}

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_THROWING_CLOCK_H_
