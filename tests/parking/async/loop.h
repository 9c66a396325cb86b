// An event loop on the real kernel, by each of the routes that a wake can take.
#ifndef PARKLOT_TESTS_PARKING_ASYNC_LOOP_H_
#define PARKLOT_TESTS_PARKING_ASYNC_LOOP_H_

#include <liburing.h>
#include <poll.h>

#include <coroutine>
#include <cstddef>
#include <cstdlib>
#include <optional>
#include <string>
#include <utility>

#include "gtest/gtest.h"
#include "parklot/parking/async_port.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {

enum class Route { kFutex, kEventfd, kPoll };

class Loop {
 public:
  // The submission queue has just room for the port's own entries.
  explicit Loop(Route route, unsigned entries = 2, unsigned flags = 0) {
    has_ring_ = route != Route::kPoll && io_uring_queue_init(entries, &ring_, flags) == 0;
    port_.emplace(ring(), route == Route::kEventfd ? AsyncRoute::kEventfd : AsyncRoute::kFutex);
  }
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  ~Loop() { close_ring(); }

  // Why the kernel cannot give `route`, or null. The port's own choice is under test, so this asks
  // the kernel directly.
  static const char* obstacle(Route route) {
    if (route == Route::kPoll) return nullptr;
    io_uring ring{};
    if (io_uring_queue_init(2, &ring, 0) != 0) return "io_uring is refused here";
    constexpr int kOpFutexWait = 51;
    io_uring_probe* probe = io_uring_get_probe_ring(&ring);
    const bool has_futex = probe != nullptr && io_uring_opcode_supported(probe, kOpFutexWait) != 0;
    io_uring_free_probe(probe);
    io_uring_queue_exit(&ring);
    return route == Route::kFutex && !has_futex ? "this io_uring has no futex wait" : nullptr;
  }

  AsyncPort& port() { return *port_; }
  io_uring* ring() { return has_ring_ ? &ring_ : nullptr; }

  void close_port() { port_.reset(); }

  void close_ring() {
    if (std::exchange(has_ring_, false)) io_uring_queue_exit(&ring_);
  }

  // Handles what has come. If `sleeps`, it first waits for something, with no timeout that could
  // hide a lost wake.
  void run_once(bool sleeps = true) {
    if (!has_ring_) {
      pollfd watched{.fd = port_->fd(), .events = POLLIN, .revents = 0};
      if (poll(&watched, 1, sleeps ? -1 : 0) == 1) dispatch();
      return;
    }
    const bool is_armed = port_->arm();
    io_uring_submit_and_wait(&ring_, sleeps && is_armed ? 1 : 0);
    for (io_uring_cqe* done = nullptr; io_uring_peek_cqe(&ring_, &done) == 0;) {
      ++(port_->handle(*done) ? dispatches : foreign_completions);
      io_uring_cqe_seen(&ring_, done);
    }
  }

  void run() {
    while (port_->pending() != 0) run_once();
  }

  int dispatches = 0;
  int foreign_completions = 0;

 private:
  void dispatch() {
    ++dispatches;
    port_->dispatch();
  }

  io_uring ring_{};
  bool has_ring_ = false;
  std::optional<AsyncPort> port_;
};

class OnEachRoute : public testing::TestWithParam<Route> {
 protected:
  void SetUp() override {
    if (const char* why = Loop::obstacle(GetParam())) GTEST_SKIP() << why;
  }
};

inline auto all_routes() { return testing::Values(Route::kFutex, Route::kEventfd, Route::kPoll); }

inline std::string route_name(const testing::TestParamInfo<Route>& info) {
  if (info.param == Route::kPoll) return "poll";
  return info.param == Route::kFutex ? "futex" : "eventfd";
}

// A coroutine that starts at once, and is destroyed with its Task wherever it has got to.
class Task {
 public:
  struct promise_type {
    Task get_return_object() {
      return Task(std::coroutine_handle<promise_type>::from_promise(*this));
    }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_always final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::abort(); }
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  [[nodiscard]] bool done() const { return handle_.done(); }

 private:
  explicit Task(std::coroutine_handle<> handle) : handle_(handle) {}

  std::coroutine_handle<> handle_;
};

// How many threads and waits are in any queue. A ring's keys are private, so none is named.
inline std::size_t queued() {
  std::size_t count = 0;
  internal::lot::visit_all([&](const internal::Waiter&) { ++count; });
  return count;
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PARKING_ASYNC_LOOP_H_
