// Lets an event loop wait in the parking lot without blocking its thread. Linux only.
// primitives/async_waits.h has the waits for parklot's own primitives.
#ifndef PARKLOT_PARKING_ASYNC_PORT_H_
#define PARKLOT_PARKING_ASYNC_PORT_H_

#include <concepts>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/async_park.h"
#include "parklot/parking/internal/async/loop.h"
#include "parklot/platform/internal/async/bell.h"
#include "parklot/platform/internal/os.h"

namespace parklot {

// How wakes reach a loop.
enum class AsyncRoute : std::uint8_t {
  kFutex,    // IORING_OP_FUTEX_WAIT, since Linux 6.7.
  kEventfd,  // An eventfd, watched by the ring or by any poll loop.
};

// The connection between one event loop and the lot. The port and its waits belong to the loop's
// thread; those who wake them are ordinary threads and need nothing.
//
//   parklot::AsyncPort port(&ring);
//   for (;;) {
//     io_uring_submit_and_wait(&ring, port.arm() ? 1 : 0);
//     for (each completion that is ready now) {
//       if (!port.handle(*completion)) handle_my_own(*completion);
//     }
//   }
//
// Keep the loop running while waits are pending, and never block its thread on something that it
// also waits for here: other threads may be queued behind its wait. Destroying the port, before or
// after the ring, withdraws the pending waits without resuming anyone. docs/event-loops.md has the
// rules for a ring that outlives its port, for linked entries and for fork.
class AsyncPort final : private internal::Doorbell {
 public:
  static constexpr std::uint64_t kDefaultUserData = 0xFFFF'7061'726B'0000;

  // A port for a loop that polls fd(). A program that makes no other kind, and does not call arm()
  // or handle(), needs no liburing. Throws std::system_error if the process has no file descriptors
  // left; it needs four.
  explicit AsyncPort() : AsyncPort(nullptr) {}

  template <std::same_as<std::nullptr_t> Null>
  explicit AsyncPort(Null /*no ring*/, AsyncRoute /*preferred*/ = AsyncRoute::kEventfd,
                     std::uint64_t user_data = kDefaultUserData)
      : bell_(user_data), loop_(*this) {}

  // The same for a ring. The port's completions carry `user_data`, which must be even, or
  // `user_data + 1`. It takes the eventfd route if asked, if the kernel lacks the futex operation,
  // or if `ring` is null.
  explicit AsyncPort(io_uring* ring, AsyncRoute preferred = AsyncRoute::kFutex,
                     std::uint64_t user_data = kDefaultUserData)
      : AsyncPort(nullptr, preferred, user_data) {
    bell_.attach(ring, preferred == AsyncRoute::kFutex);
  }

  [[nodiscard]] AsyncRoute route() const noexcept {
    return bell_.uses_futex() ? AsyncRoute::kFutex : AsyncRoute::kEventfd;
  }

  // ---- With a ring

  // Call it before each wait on the ring. It queues at most two entries, and submits first if the
  // queue is full. False if there is still no room: reap completions and call it again.
  bool arm() noexcept {
    loop_.refill_budget();
    return bell_.arm();
  }

  // If the completion is the port's, runs the callbacks and coroutines that are due and returns
  // true.
  bool handle(const io_uring_cqe& completion) noexcept {
    if (!bell_.accept(completion)) return false;
    loop_.dispatch();
    return true;
  }

  // ---- Without one: call dispatch() whenever fd() is readable. It covers deadlines too.

  [[nodiscard]] int fd() const noexcept { return bell_.fd(); }

  void dispatch() noexcept {
    bell_.clear_fd();
    loop_.dispatch();
  }

  // ---- Either way

  // How many waits have been started and have not ended.
  [[nodiscard]] std::size_t pending() const noexcept { return loop_.pending(); }

  // To shut down in order: call this, and run the loop until nothing is pending.
  void cancel_all() noexcept { loop_.cancel_all(); }

  // What the waits' constructors take.
  operator internal::AsyncLoop&() noexcept { return loop_; }  // NOLINT(google-explicit-constructor)

 private:
  void ring() noexcept override { bell_.ring(); }
  void set_alarm(internal::Alarm alarm) noexcept override { bell_.set_alarm(alarm); }

  internal::Bell bell_;
  internal::AsyncLoop loop_;
};

}  // namespace parklot

#endif  // PARKLOT_PARKING_ASYNC_PORT_H_
