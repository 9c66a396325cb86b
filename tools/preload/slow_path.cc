#include "parklot/tools/preload/slow_path.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "parklot/parking/internal/saturating.h"
#include "parklot/platform/internal/keep_errno.h"

// glibc exports these, and protects its own condition wait in the same way, but its headers declare
// only the buffer. Unlike pthread_cleanup_push they need no setjmp, and also act on a longjmp.
extern "C" {
void _pthread_cleanup_push(_pthread_cleanup_buffer* buffer, void (*routine)(void*), void* argument);
void _pthread_cleanup_pop(_pthread_cleanup_buffer* buffer, int execute);
}

namespace parklot::internal::preload {
namespace {

constexpr Nanos kSecond = 1'000'000'000;

// Whether the thread is in a SlowPath and not asleep. The preload is loaded with the program, so it
// can have the kind of thread-local storage that never allocates.
[[gnu::tls_model("initial-exec")]] constinit thread_local bool is_in_lot = false;

void set_in_lot(bool value) {
  compiler_fence();
  is_in_lot = value;
  compiler_fence();
}

// Calls `action` if its scope is left by cancellation, pthread_exit or longjmp.
class OnEscape {
 public:
  explicit OnEscape(absl::FunctionRef<void()> action) : action_(action) {
    _pthread_cleanup_push(&buffer_, run, this);
  }
  OnEscape(const OnEscape&) = delete;
  OnEscape& operator=(const OnEscape&) = delete;
  ~OnEscape() { _pthread_cleanup_pop(&buffer_, 0); }

 private:
  static void run(void* self) { static_cast<OnEscape*>(self)->action_(); }

  absl::FunctionRef<void()> action_;
  _pthread_cleanup_buffer buffer_{};
};

// Not the library's sleep_on(), which is noexcept and so cannot be unwound. The kernel alone judges
// the alarm, as it does for glibc, whatever the program has done to clock_gettime.
bool sleep_in_kernel(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) {
  const Nanos time = std::max<Nanos>(alarm.time, 0);
  const timespec until = {time / kSecond, time % kSecond};
  const int clock = alarm.clock == Alarm::kWall ? FUTEX_CLOCK_REALTIME : 0;
  const KeepErrno keep;
  if (syscall(SYS_futex, &word, FUTEX_WAIT_BITSET_PRIVATE | clock, expected,
              alarm.clock == Alarm::kNone ? nullptr : &until, nullptr,
              FUTEX_BITSET_MATCH_ANY) == 0) {
    return true;
  }
  const int error = this_thread_errno();
  if (error != EAGAIN && error != EINTR && error != ETIMEDOUT) {
    fatal("the kernel refused a futex wait, so threads cannot sleep");
  }
  return error != ETIMEDOUT;
}

}  // namespace

SlowPath::SlowPath() {
  pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &cancel_type_);
  is_nested_ = is_in_lot;
  set_in_lot(true);
}

void SlowPath::leave() const {
  set_in_lot(is_nested_);
  // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous)
  if (cancel_type_ != PTHREAD_CANCEL_DEFERRED) pthread_setcanceltype(cancel_type_, nullptr);
}

void SlowPath::block(absl::FunctionRef<void(Sleeper&)> wait,
                     absl::FunctionRef<void(Sleeper&)> abandon,
                     absl::FunctionRef<bool()> is_cancellable) const {
  Sleeper* sleeper_in_use = nullptr;
  const auto escape = [&] {
    if (sleeper_in_use == nullptr) return;
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, nullptr);
    set_in_lot(true);
    abandon(*std::exchange(sleeper_in_use, nullptr));
    leave();
  };
  const auto sleep = [&](const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) {
    // The guard below would be too late. The library's frames lie between the two, and if it was
    // compiled with exceptions, their destructors would overwrite the waiter first.
    const OnEscape guard(escape);
    const bool cancels = cancel_type_ != PTHREAD_CANCEL_DEFERRED || is_cancellable();
    set_in_lot(is_nested_);
    // pthread_cancel interrupts a thread only if its cancellation is asynchronous.
    // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous)
    if (cancels) pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
    const bool is_in_time = sleep_in_kernel(word, expected, alarm);
    if (cancels) pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, nullptr);
    set_in_lot(true);
    return is_in_time;
  };
  Sleeper sleeper{sleep};
  sleeper_in_use = &sleeper;
  const OnEscape guard(escape);
  wait(sleeper);
}

void SlowPath::cancel_if_asynchronous(absl::FunctionRef<void()> undo) const {
  if (cancel_type_ == PTHREAD_CANCEL_DEFERRED) return;
  const auto escape = [&] {
    undo();
    leave();
  };
  const OnEscape guard(escape);
  pthread_testcancel();
}

// It reads no clock, since the nested call may have come from a replacement of clock_gettime.
void pause_briefly() {
  const KeepErrno keep;
  const std::uint32_t never_woken = 0;
  const timespec moment = {0, 50'000};
  syscall(SYS_futex, &never_woken, FUTEX_WAIT_PRIVATE, 0, &moment);
}

Deadline deadline_of(Alarm::Clock clock, const timespec* time) {
  if (time == nullptr || time->tv_sec >= kMaxNanos / kSecond) return Deadline::never();
  return DeadlineAccess::on(clock, time->tv_sec < 0 ? 0 : time->tv_sec * kSecond + time->tv_nsec);
}

}  // namespace parklot::internal::preload
