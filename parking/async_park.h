// park() for an event loop.
#ifndef PARKLOT_PARKING_ASYNC_PARK_H_
#define PARKLOT_PARKING_ASYNC_PARK_H_

#include <utility>

#include "parklot/parking/async_options.h"
#include "parklot/parking/internal/async/callback.h"
#include "parklot/parking/internal/async/loop.h"
#include "parklot/parking/parking_lot.h"

namespace parklot {

// Joins `queue` beside sleeping threads, where the ordinary unpark calls find it. It is used once,
// by co_await or by start(callback). cancel(), status() and the destructor are those of every
// asynchronous wait, which primitives/async_waits.h describes.
//
//   while (!ready) co_await parklot::AsyncPark(port, &ready, [&] { return !ready; });
//
// The result is that of park(); a cancelled wait gives kTimedOut, and status() tells the two apart.
class AsyncPark final : public internal::Awaitable<AsyncPark, ParkResult> {
 public:
  // `validate` is as for park(), and `shown` is what unpark_filter sees. If the wait is cancelled
  // or destroyed after a waker has picked it, `pass_on` gets the waker's token. By default that
  // wakes the next waiter of the same queue with it.
  AsyncPark(internal::AsyncLoop& port, Key queue, internal::Callback<bool()> validate,
            const AsyncOptions& options = {}, Token shown = 0,
            internal::Callback<void(Token)> pass_on = nullptr)
      : Awaitable(port, queue, options),
        shown_(shown),
        validate_(std::move(validate)),
        pass_on_(std::move(pass_on)) {
    if (!validate_) internal::fatal("an AsyncPark was made without a validate function");
  }

  ~AsyncPark() { abandon(); }

 private:
  friend Awaitable;

  void on_wake(Token wake) noexcept override { result_ = {ParkStatus::kUnparked, wake}; }
  bool attempt() noexcept override { return result_.status != ParkStatus::kTimedOut; }
  Token prepare() noexcept override { return shown_; }
  [[nodiscard]] bool tries_by_validating() const noexcept override { return true; }

  bool validate() noexcept override {
    if (validate_()) return true;
    result_.status = ParkStatus::kInvalid;
    return false;
  }

  void leave(bool done) noexcept override {
    if (done) return;
    const ParkResult unused = std::exchange(result_, {ParkStatus::kTimedOut, 0});
    if (unused && pass_on_) {
      pass_on_(unused.token);
    } else if (unused) {
      unpark_one(last_queue(), [&](UnparkResult) { return unused.token; });
    }
  }

  [[nodiscard]] ParkResult result() const noexcept { return result_; }

  Token shown_;
  internal::Callback<bool()> validate_;
  internal::Callback<void(Token)> pass_on_;
  ParkResult result_{ParkStatus::kTimedOut, 0};
};

}  // namespace parklot

#endif  // PARKLOT_PARKING_ASYNC_PARK_H_
