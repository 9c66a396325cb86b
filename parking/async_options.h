// The options and the status that every asynchronous wait has. async_park.h and
// primitives/async_waits.h, which have the waits, both include this header.
#ifndef PARKLOT_PARKING_ASYNC_OPTIONS_H_
#define PARKLOT_PARKING_ASYNC_OPTIONS_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/async/stop_option.h"

namespace parklot {

// What a wait's status() returns.
enum class AsyncStatus : std::uint8_t {
  kNotStarted,
  kPending,
  kDone,       // It ended by itself: with what it waited for, or because its queue is closed.
  kTimedOut,   // Its deadline passed.
  kCancelled,  // By cancel(), by the port's cancel_all() or destructor, or by its stop token.
};

// What `co_await wait.with_status()` gives.
template <typename Result>
struct AsyncOutcome {
  Result result;
  AsyncStatus status;
};

// An optional argument of a wait's constructor, as in `{.deadline = Deadline::after(1s)}`.
struct AsyncOptions {
  // A deadline that has already passed still gives the wait one try.
  Deadline deadline = Deadline::never();
  // A std::stop_token, which cancels the wait from any thread.
  internal::StopOption stop{};
};

}  // namespace parklot

#endif  // PARKLOT_PARKING_ASYNC_OPTIONS_H_
