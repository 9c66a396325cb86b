#include "parklot/tools/preload/slow_path.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <utility>

#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/rousing.h"
#include "parklot/parking/internal/saturating.h"
#include "parklot/parking/parking_lot.h"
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

// The preload is loaded with the program, so it can have the kind of thread-local storage that
// never allocates.
[[gnu::tls_model("initial-exec")]] constinit thread_local SlowPath::Place place{};

// Meaningful while the place is kAsleepInLot.
[[gnu::tls_model("initial-exec")]] constinit thread_local Waiter* sleeping_waiter = nullptr;

void set_place(SlowPath::Place now) {
  compiler_fence();
  place = now;
  compiler_fence();
}

// A raw call, because pthread_sigmask leaves out the signal of a cancellation.
std::uint64_t set_signal_mask(std::uint64_t mask) noexcept {
  const KeepErrno keep;
  // A sandbox may answer a system call with SIGSYS, and the kernel kills a thread that blocks it.
  if (mask == ~std::uint64_t{0}) mask ^= std::uint64_t{1} << (SIGSYS - 1);
  std::uint64_t last = 0;
  syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, &last, sizeof mask);
  return last;
}

// For a thread that has forked in a signal handler, and is now the child's. The repair of the table
// has dropped its waiter and its pins. So it wakes itself, and makes the counts of pins irrelevant.
void resume_after_fork(Waiter& self) {
  stop_cooling();
  if (self.signal.has_come()) return;
  self.previous = nullptr;
  self.token = 0;
  static_cast<void>(self.signal.send());
}

// The sleep looks for a fork when it ends. But after a handler with SA_RESTART the kernel resumes
// it, unless its word has changed.
void end_any_sleep_in_child() {
  if (place != SlowPath::Place::kAsleepInLot) return;
  notice_fork();
  resume_after_fork(*sleeping_waiter);
}

PARKLOT_INTERNAL_AT_LOAD(prepare_for_handlers) {
  process_state().observers.signal_masker.store(set_signal_mask, kRelaxed);
  on_fork(nullptr, nullptr, end_any_sleep_in_child);
}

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

OnEscape::OnEscape(void (*action)(void*), void* argument) {
  _pthread_cleanup_push(&buffer_, action, argument);
}

OnEscape::~OnEscape() { _pthread_cleanup_pop(&buffer_, 0); }

SlowPath::SlowPath()
    : came_from_(place),
      earlier_sleeper_(sleeping_waiter),
      guard_([](void* self) { static_cast<SlowPath*>(self)->leave(); }, this) {
  pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &cancel_type_);
  set_place(Place::kInLot);
  // The program's own copy of parklot does not say when it is in the lot.
  is_nested_ = came_from_ == Place::kInLot || lot::holds_a_queue_lock();
}

void SlowPath::leave() const {
  sleeping_waiter = earlier_sleeper_;
  set_place(came_from_);
  // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous)
  if (cancel_type_ != PTHREAD_CANCEL_DEFERRED) pthread_setcanceltype(cancel_type_, nullptr);
}

void SlowPath::block(absl::FunctionRef<void(Sleeper&)> wait,
                     absl::FunctionRef<void(Sleeper&)> abandon,
                     absl::FunctionRef<bool()> is_cancellable) const {
  Sleeper* sleeper_in_use = nullptr;
  auto escape = [&] {
    if (sleeper_in_use == nullptr) return;
    pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, nullptr);
    set_place(Place::kInLot);
    abandon(*std::exchange(sleeper_in_use, nullptr));
  };
  const auto sleep = [&](const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) {
    // `around_wait` would be too late. The library's frames lie between that and this, and if it
    // was compiled with exceptions, their destructors would overwrite the waiter first.
    const OnEscape around_sleep(escape);
    const bool cancels = cancel_type_ != PTHREAD_CANCEL_DEFERRED || is_cancellable();
    const std::uint32_t repairs = count_repairs();
    sleeping_waiter = sleeper_in_use->parked;
    set_place(is_nested_ ? Place::kInLot : Place::kAsleepInLot);
    // pthread_cancel interrupts a thread only if its cancellation is asynchronous.
    // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous)
    if (cancels) pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
    const bool is_in_time = sleep_in_kernel(word, expected, alarm);
    if (cancels) pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, nullptr);
    set_place(Place::kInLot);
    if (count_repairs() != repairs) resume_after_fork(*sleeper_in_use->parked);
    return is_in_time;
  };
  Sleeper sleeper{sleep};
  sleeper_in_use = &sleeper;
  const OnEscape around_wait(escape);
  wait(sleeper);
}

void SlowPath::cancel_if_asynchronous(absl::FunctionRef<void()> undo) const {
  if (cancel_type_ == PTHREAD_CANCEL_DEFERRED) return;
  const OnEscape guard(undo);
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
