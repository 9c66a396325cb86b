// The wait functions that Condvar and CondvarAny have in common. condvar.h says what they promise.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_CONDITION_WAITS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_CONDITION_WAITS_H_

#include <chrono>
#include <condition_variable>
#include <functional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/stop_token.h"
#include "parklot/primitives/internal/condvar/throwing_clock.h"

namespace parklot::internal {

// One sleep of a condition wait.
//
// A stop request takes the Waiter out of the queue itself, and need not search for it. It does not
// leave that to the waiting thread, as a WaitLimit would. Once request_stop() has returned, a
// notify_one must go to another waiter, and the condition variable may be freed.
struct ConditionSleep {
  alignas(kCacheLine) Waiter waiter;
  // Asked under the queue's lock, which a stop request takes after making it true.
  absl::FunctionRef<bool()> is_stopped;
};

// `Derived` provides:
//
// - `bool block(lock, deadline, ConditionSleep&)`, which is false after a timeout.
// - A static `stop(Derived*, Waiter&)`, which wakes that waiter unless it has left the queue.
//   If it has, the condition variable may have been freed.
// - `kReadsClockUnderLock`, which says where a user's own clock is read. Each follows libstdc++,
//   because a clock may need the lock to be held, or may take that lock itself.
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
    ConditionSleep sleep{{}, never};
    return block_until(lock, deadline, sleep) ? std::cv_status::no_timeout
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
    for (;;) {
      ConditionSleep sleep{{}, stopped};
      // A stop that comes before the park must lock the same bucket as the park does.
      sleep.waiter.bucket.store(bucket_of(self()), kRelaxed);
      const StopCallback<Stop> on_stop(stop, Stop{self(), &sleep.waiter});
      const bool in_time = block_until(lock, deadline, sleep);
      // The stop is looked at first, so that the last answer reflects all that came before it.
      if (!in_time || stopped()) return static_cast<bool>(std::invoke(ready));
      if (std::invoke(ready)) return true;
    }
  }

 private:
  friend Derived;
  constexpr ConditionWaits() noexcept = default;

  struct Stop {
    Derived* condition;
    Waiter* waiter;
    void operator()() const noexcept { Derived::stop(condition, *waiter); }
  };

  // False after a timeout.
  template <typename Lock, typename Time>
  bool block_until(Lock& lock, const Time& time, ConditionSleep& sleep) {
    const auto block = [&](const Deadline& deadline) {
      return self()->block(lock, deadline, sleep);
    };
    if constexpr (OnForeignClock<Time> && Derived::kReadsClockUnderLock) {
      // If the clock turns out to be slow, this is a spurious wake-up. We cannot just wait again,
      // because a notification may have come while we were out of the queue.
      const Nanos left = nanos_until(time);
      return block(Deadline::after(std::chrono::nanoseconds(left))) ||
             (left > 0 && nanos_until(time) > 0);
    } else {
      return wait_or_rethrow(time, block);
    }
  }

  Derived* self() noexcept { return static_cast<Derived*>(this); }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_CONDITION_WAITS_H_
