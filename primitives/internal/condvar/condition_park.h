// How the waiters of a Condvar or a CondvarAny park, and how they are woken.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_CONDITION_PARK_H_
#define PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_CONDITION_PARK_H_

#include <cstddef>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/key.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/cancellation.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// For a waiter that was notified but will not return normally. It wakes the next waiter with
// `wake`, so that the notification is not lost. The condition variable may have been freed, so only
// its key is used, and its word may go on saying that there are waiters.
inline void pass_notification_on(Key key, Token wake) noexcept {
  lot::unpark_one(key, [wake](UnparkResult) { return wake; });
}

// Wakes `most` waiters with the token `wake`, or all that there are, and returns their number. If
// that empties the queue, it calls `on_empty` under the queue's lock.
inline std::size_t notify_by_waking(Key key, std::size_t most, Token wake,
                                    absl::FunctionRef<void()> on_empty) noexcept {
  const auto pick = [&most](Token) { return most-- > 0 ? FilterOp::kUnpark : FilterOp::kStop; };
  const auto finish = [&](UnparkResult result) {
    if (!result.more_waiters) on_empty();
    return wake;
  };
  return unpark_filter(key, pick, finish).unparked;
}

// The same for one waiter whose wait has been stopped. False if it is not on the queue of `key`, as
// when it has been notified. The condition variable may then have been freed.
inline bool stop_waiter(Key key, Waiter& waiter, Token wake,
                        absl::FunctionRef<void()> on_empty) noexcept {
  const auto is_still_there = [&] {
    const Key present = waiter.key;
    return present == key;
  };
  return lot::evict(waiter, wake, is_still_there, [&](const void*, bool was_last) {
    if (was_last) on_empty();
  });
}

// Parks as `waiter`. Like glibc's condition wait, it is a point at which pthread_cancel ends the
// thread. Before the stack is unwound, the thread then leaves its queue as after a timeout, and
// calls `cancelled` with what the park would have returned.
inline ParkResult park_for_condition(Waiter& waiter, Key key, absl::FunctionRef<bool()> validate,
                                     absl::FunctionRef<void()> unlock,
                                     absl::FunctionRef<void(const void*, bool)> timed_out,
                                     const Deadline& deadline,
                                     absl::FunctionRef<void(ParkResult)> cancelled) {
  Sleeper* in_use = nullptr;
  auto leave = [&] { cancelled(lot::abandon(*in_use, timed_out)); };
  void (*const clean_up)(void*) = [](void* call) { (*static_cast<decltype(leave)*>(call))(); };
  const auto sleep = [&](const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) {
    if (deadline.expired()) return false;
    sleep_cancellably(word, expected, alarm, clean_up, &leave);
    return true;
  };
  Sleeper sleeper{sleep};
  in_use = &sleeper;
  return lot::park_as(waiter, key, validate, unlock, timed_out, deadline, nullptr, &sleeper);
}

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_CONDITION_PARK_H_
