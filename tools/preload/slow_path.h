// What a thread must arrange before it enters the parking lot from a pthread function.
//
// The lot expects a thread to leave by returning. glibc's programs also do three other things:
//
// - They cancel a thread, in a condition wait or, with asynchronous cancellation, anywhere. So
//   cancellation is deferred inside the lot, except while the thread sleeps there.
// - They leave a signal handler by longjmp or pthread_exit. As after a cancellation, the thread's
//   waiter must leave its queue before the stack that holds it is reused.
// - They call pthread functions in a signal handler. If that has interrupted the lot, the call is
//   "nested", and its thread may be holding a queue's lock. So a nested unlock or notification uses
//   lot::rouse_locks(), and a nested lock polls. A nested condition wait has no such remedy.
//
// The preload is compiled without exceptions, so that cancellation unwinds through it without
// libstdc++. Its destructors do not run then.
#ifndef PARKLOT_TOOLS_PRELOAD_SLOW_PATH_H_
#define PARKLOT_TOOLS_PRELOAD_SLOW_PATH_H_

#include <pthread.h>

#include <cstdint>
#include <ctime>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/waiter.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

#ifdef __cpp_exceptions
#error "compile parklot's preload with -fno-exceptions"
#endif

namespace parklot::internal::preload {

// Calls `action` if its scope is left by cancellation, pthread_exit or longjmp.
class OnEscape {
 public:
  OnEscape(void (*action)(void*), void* argument);
  template <typename Action>
  explicit OnEscape(Action& action)
      : OnEscape([](void* own) { (*static_cast<Action*>(own))(); }, &action) {}
  OnEscape(const OnEscape&) = delete;
  OnEscape& operator=(const OnEscape&) = delete;
  ~OnEscape();

 private:
  _pthread_cleanup_buffer buffer_;
};

// Spans any use of the lot.
class SlowPath {
 public:
  enum class Place : std::uint8_t { kOutside, kInLot, kAsleepInLot };

  SlowPath();
  SlowPath(const SlowPath&) = delete;
  SlowPath& operator=(const SlowPath&) = delete;
  // An asynchronous cancellation that has been put off happens here.
  ~SlowPath() { leave(); }

  [[nodiscard]] bool is_nested() const { return is_nested_; }

  // False also in a handler that has interrupted a sleep. That sleep's waiter is still queued, and
  // could take the wake that the handler needs.
  [[nodiscard]] bool may_park() const { return !is_nested_ && came_from_ == Place::kOutside; }

  // In a handler that has interrupted a sleep: the waiter of that sleep. Otherwise null.
  [[nodiscard]] Waiter* interrupted_waiter() const {
    return came_from_ == Place::kAsleepInLot ? earlier_sleeper_ : nullptr;
  }

  // Calls `wait`, which may park with the Sleeper that it is given. If the thread will not return
  // to `wait`, `abandon` is called first. A sleep is a cancellation point if `is_cancellable()`.
  void block(absl::FunctionRef<void(Sleeper&)> wait, absl::FunctionRef<void(Sleeper&)> abandon,
             absl::FunctionRef<bool()> is_cancellable) const;

  // If an asynchronous cancellation has been put off, calls `undo` and does not return.
  void cancel_if_asynchronous(absl::FunctionRef<void()> undo) const;

 private:
  void leave() const;

  int cancel_type_ = PTHREAD_CANCEL_DEFERRED;
  Place came_from_;
  Waiter* earlier_sleeper_;
  bool is_nested_ = false;
  OnEscape guard_;
};

// Sleeps for a moment, for a lock that may not park.
void pause_briefly();

constexpr bool has_valid_nanoseconds(const timespec& time) {
  return time.tv_nsec >= 0 && time.tv_nsec < 1'000'000'000;
}

// Alarm::kNone for a clock that glibc does not wait on.
constexpr Alarm::Clock clock_of(clockid_t clock) {
  if (clock == CLOCK_REALTIME) return Alarm::kWall;
  return clock == CLOCK_MONOTONIC ? Alarm::kSteady : Alarm::kNone;
}

// A null `time` means never.
Deadline deadline_of(Alarm::Clock clock, const timespec* time);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_SLOW_PATH_H_
