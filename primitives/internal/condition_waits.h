// The wait functions that Condvar and CondvarAny have in common. condvar.h says what they promise.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_CONDITION_WAITS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_CONDITION_WAITS_H_

#include <condition_variable>
#include <functional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/stop_token.h"
#include "parklot/parking/parking_lot.h"

namespace parklot::internal {

// How one wait can be called off from outside.
struct Cancellation {
  // The park token by which the canceller finds the waiter: an even number, or zero for none.
  Token id;
  // Asked under the queue's lock, which the canceller takes after making it true.
  absl::FunctionRef<bool()> requested;
};

// Sends `wake` to the waiter whose token is `id`, and calls `emptied` if it was the last. If no
// such waiter is queued, the condition variable may already have been freed, so `emptied` is not
// called.
template <typename Emptied>
void cancel_wait(Key key, Token id, Token wake, Emptied emptied) noexcept {
  unpark_filter(
      key, [id](Token token) { return token == id ? FilterOp::kUnpark : FilterOp::kSkip; },
      [&](UnparkResult result) {
        if (result.unparked != 0 && !result.more_waiters) emptied();
        return wake;
      });
}

// `Derived` provides `bool block(lock, deadline, cancellation)`, which is false after a timeout,
// and `static void cancel(Derived*, id)`.
//
// Every function is called with `lock` held, and returns with it held. Clang's -Wthread-safety
// cannot see that from here, and would warn at a direct call of a predicate that is marked as
// requiring the lock. It does not look into std::invoke.
template <typename Derived>
class ConditionWaits {
 public:
  template <typename Lock>
  void wait(Lock& lock) {
    wait_until(lock, Deadline::never());
  }

  template <typename Lock, Duration Span>
  std::cv_status wait_for(Lock& lock, const Span& timeout) {
    return wait_until(lock, Deadline::after(timeout));
  }

  template <typename Lock, TimePoint Time>
  std::cv_status wait_until(Lock& lock, const Time& deadline) {
    const auto never = [] { return false; };
    return self()->block(lock, Deadline::at(deadline), Cancellation{0, never})
               ? std::cv_status::no_timeout
               : std::cv_status::timeout;
  }

  template <typename Lock, typename Predicate>
  void wait(Lock& lock, Predicate ready) {
    while (!std::invoke(ready)) wait(lock);
  }

  template <typename Lock, Duration Span, typename Predicate>
  bool wait_for(Lock& lock, const Span& timeout, Predicate ready) {
    return wait_until(lock, Deadline::after(timeout), std::move(ready));
  }

  template <typename Lock, TimePoint Time, typename Predicate>
  bool wait_until(Lock& lock, const Time& deadline, Predicate ready) {
    while (!std::invoke(ready)) {
      if (wait_until(lock, deadline) == std::cv_status::timeout) {
        return static_cast<bool>(std::invoke(ready));
      }
    }
    return true;
  }

  template <typename Lock, typename Predicate>
  bool wait(Lock& lock, StopToken stop, Predicate ready) {
    return wait_until(lock, std::move(stop), Deadline::never(), std::move(ready));
  }

  template <typename Lock, Duration Span, typename Predicate>
  bool wait_for(Lock& lock, StopToken stop, const Span& timeout, Predicate ready) {
    return wait_until(lock, std::move(stop), Deadline::after(timeout), std::move(ready));
  }

  template <typename Lock, TimePoint Time, typename Predicate>
  bool wait_until(Lock& lock, StopToken stop, const Time& deadline, Predicate ready) {
    if (stop.stop_requested()) return static_cast<bool>(std::invoke(ready));
    if (std::invoke(ready)) return true;
    const auto stopped = [&stop] { return stop.stop_requested(); };
    const Cancellation cancellation{reinterpret_cast<Token>(&stop), stopped};
    const auto cancel = [condition = self(), id = cancellation.id] {
      Derived::cancel(condition, id);
    };
    const StopCallback<decltype(cancel)> on_stop(stop, cancel);
    for (;;) {
      const bool in_time = self()->block(lock, Deadline::at(deadline), cancellation);
      // The stop is looked at first, so that the last answer reflects all that came before it.
      if (!in_time || stopped()) return static_cast<bool>(std::invoke(ready));
      if (std::invoke(ready)) return true;
    }
  }

 private:
  friend Derived;
  constexpr ConditionWaits() noexcept = default;

  Derived* self() noexcept { return static_cast<Derived*>(this); }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_CONDITION_WAITS_H_
