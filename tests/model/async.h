// What the cases of asynchronous waits share. Thread 0 is the event loop, and a futex word stands
// in for its ring.
#ifndef PARKLOT_TESTS_MODEL_ASYNC_H_
#define PARKLOT_TESTS_MODEL_ASYNC_H_

#include <cstdint>
#include <optional>
#include <stop_token>
#include <utility>

#include "parklot/parking/internal/async/loop.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {

using internal::Alarm;

class Port final : internal::Doorbell {
 public:
  // It dispatches only for a ring or an alarm, so a missing one is a deadlock.
  void run_once() {
    for (;;) {
      const std::uint32_t rings = rings_.load(kAcquire);
      if (std::exchange(heard_, rings) != rings) break;
      if (alarm_.clock != Alarm::kNone && alarm_.time <= internal::steady_now()) {
        alarm_ = {};
        break;
      }
      internal::sleep_on(rings_, heard_, alarm_);
    }
    loop_.dispatch();
  }

  void run() {
    while (loop_.pending() != 0) run_once();
  }

  internal::AsyncLoop& loop() { return loop_; }

 private:
  void ring() noexcept override {
    rings_.fetch_add(1, kRelease);
    internal::wake_one(&rings_);
  }

  void set_alarm(Alarm alarm) noexcept override { alarm_ = alarm; }

  Atomic<std::uint32_t> rings_{0};
  std::uint32_t heard_ = 0;
  Alarm alarm_;
  // Last, as in AsyncPort, because its destructor waits for those who are still ringing.
  internal::AsyncLoop loop_{*this};
};

// How the loop's wait ends, unless it succeeds first.
enum class End { kNever, kDeadline, kCancel, kStop, kDestroyWait, kDestroyPort };

// `On` is what the wait is for. Its begin() makes the wait, and took() gets the result. A thread
// may block() for the same thing, and release() lets both through in the end.

// The loop's wait, which ends as `kEnd` says.
template <typename On, End kEnd>
struct Waiting : On {
  std::optional<Port> port{std::in_place};
  std::optional<typename On::Wait> wait;
  std::stop_source source;
  int reports = 0;

  void start() {
    AsyncOptions options;
    if (kEnd == End::kDeadline) options.deadline = Deadline::after(kTimeout);
    if (kEnd == End::kStop) options.stop = source.get_token();
    this->begin(wait, *port, options);
    wait->start([this](auto result) {
      ++reports;
      const AsyncStatus early =
          kEnd == End::kDeadline ? AsyncStatus::kTimedOut : AsyncStatus::kCancelled;
      const bool took = this->took(std::move(result));
      check(wait->status() == (took ? AsyncStatus::kDone : early), "the status is wrong");
      check(took ? kEnd != End::kCancel : kEnd != End::kNever, "the result is wrong");
    });
  }

  void finish() {
    if (kEnd == End::kCancel) wait->cancel();
    if (kEnd == End::kDestroyWait) wait.reset();
    if (kEnd != End::kDestroyPort) port->run();
    // Both go at once, perhaps before their waker has returned.
    port.reset();
    wait.reset();
    check(reports == (kEnd == End::kDestroyWait || kEnd == End::kDestroyPort ? 0 : 1),
          "the wait did not report as often as it should");
  }
};

// The wait begins while thread 1 releases.
template <typename On, End kEnd = End::kNever>
struct Begins : Waiting<On, kEnd> {
  void run(int thread) {
    if (thread == 1) return this->release();
    this->start();
    this->finish();
  }
};

// The wait is first in the queue, and thread 2 sleeps behind it. It ends early while thread 1
// releases, and thread 2 must get through. Thread 3 requests the stop.
template <typename On, End kEnd>
struct Leaves : Waiting<On, kEnd> {
  Leaves() { this->start(); }
  void run(int thread) {
    if (thread == 2) {
      this->block();
      return;
    }
    if (thread == 0) {
      let_others_run();
      go();
      this->finish();
      return;
    }
    while (started.load(kRelaxed) == 0) internal::sleep_on(started, 0, {});
    if (thread == 3) {
      this->source.request_stop();
    } else {
      this->release();
    }
  }
  void go() {
    started.store(1, kRelaxed);
    internal::wake_one(&started);
    if (kEnd == End::kStop) internal::wake_one(&started);
  }
  Atomic<std::uint32_t> started{0};
};

}  // namespace parklot::model

#endif  // PARKLOT_TESTS_MODEL_ASYNC_H_
