#include "parklot/platform/internal/async/uring_bell.h"

#include <liburing.h>
#include <linux/futex.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <limits>
#include <system_error>

#include "parklot/platform/internal/keep_errno.h"

namespace parklot::internal {
namespace {

// By number, because liburing has names for them only since 2.6.
constexpr int kOpFutexWait = 51;
constexpr int kFutex2Size32 = 0x02;

// The word is not marked private, although it is. Linux 6.17 moves a process to a futex table of
// its own when the first thread starts, and leaves behind the private waits that a ring armed
// before.
constexpr int kFutexFlags = kFutex2Size32;

[[noreturn]] void fail(const char* what) {
#ifdef __cpp_exceptions
  throw std::system_error(this_thread_errno(), std::generic_category(), what);
#else
  fatal(what);
#endif
}

bool has_futex_wait(io_uring* ring) {
  io_uring_probe* probe = io_uring_get_probe_ring(ring);
  const bool found = probe != nullptr && io_uring_opcode_supported(probe, kOpFutexWait) != 0;
  io_uring_free_probe(probe);
  return found;
}

io_uring_sqe* next_entry(io_uring* ring) {
  if (io_uring_sq_space_left(ring) == 0) io_uring_submit(ring);
  // With a kernel thread that polls the queue, the room appears only once it has looked. A signal
  // ends the wait for that early.
  while ((ring->flags & IORING_SETUP_SQPOLL) != 0 && io_uring_sq_space_left(ring) == 0) {
    const int result = io_uring_sqring_wait(ring);
    if (result < 0 && result != -EINTR) break;
  }
  return io_uring_get_sqe(ring);
}

// Raw, like the write in ring(): the C library's read and write are cancellation points. A timer
// may give no bytes, if the wall clock was set back after it had expired.
bool read_count(int fd) {
  std::uint64_t count = 0;
  return syscall(SYS_read, fd, &count, sizeof count) >= 0;
}

}  // namespace

UringBell::Descriptor::Descriptor(int opened, const char* what) : fd(opened) {
  if (fd < 0) fail(what);
}

UringBell::Descriptor::~Descriptor() { close(fd); }

UringBell::UringBell(io_uring* ring, bool wants_futex, std::uint64_t user_data)
    : ring_(ring),
      user_data_(user_data),
      epoll_(epoll_create1(EPOLL_CLOEXEC), "an AsyncPort cannot open its epoll descriptor"),
      event_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "an AsyncPort cannot open its eventfd"),
      timers_{{{{timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK),
                 "an AsyncPort cannot open its timerfd"}},
               {{timerfd_create(CLOCK_REALTIME, TFD_CLOEXEC | TFD_NONBLOCK),
                 "an AsyncPort cannot open its timerfd"}}}},
      uses_futex_(ring != nullptr && wants_futex && has_futex_wait(ring)) {
  // Or one port could take a neighbour's completion for its own second one.
  if (user_data % 2 != 0) fatal("the user_data of an AsyncPort must be even");
  for (const int fd : {event_.fd, timers_[0].descriptor.fd, timers_[1].descriptor.fd}) {
    epoll_event interest{.events = EPOLLIN, .data = {.fd = fd}};
    if (epoll_ctl(epoll_.fd, EPOLL_CTL_ADD, fd, &interest) != 0) {
      fail("an AsyncPort cannot watch its descriptors");
    }
  }
}

// The ring may be gone already, so it is not touched. This only completes a futex wait in flight.
UringBell::~UringBell() { ring(); }

void UringBell::ring() noexcept {
  const KeepErrno keep;
  // Counted before the route is read, so that a change of route cannot lose it.
  rings_.fetch_add(1);
  if (uses_futex()) {
    syscall(SYS_futex, &rings_, FUTEX_WAKE, INT_MAX);
  } else {
    const std::uint64_t one = 1;
    syscall(SYS_write, event_.fd, &one, sizeof one);
  }
}

void UringBell::set_alarm(Alarm alarm) noexcept {
  constexpr Nanos kSecond = 1'000'000'000;
  Timer& timer = timers_[alarm.clock == Alarm::kWall ? 1 : 0];
  const Nanos time = std::max<Nanos>(alarm.time, 1);  // Zero would stop the timer.
  // An earlier alarm will do: the loop then sets this one again.
  if (timer.set_for != 0 && timer.set_for <= time) return;
  itimerspec setting{};
  setting.it_value.tv_sec =
      static_cast<time_t>(std::min<Nanos>(time / kSecond, std::numeric_limits<time_t>::max()));
  setting.it_value.tv_nsec = static_cast<long>(time % kSecond);
  if (timerfd_settime(timer.descriptor.fd, TFD_TIMER_ABSTIME, &setting, nullptr) != 0) {
    fatal("an AsyncPort cannot set its timer");
  }
  timer.set_for = time;
}

bool UringBell::arm() noexcept {
  if (ring_ == nullptr) fatal("arm() on an AsyncPort that has no ring");
  if (!poll_in_flight_) {
    io_uring_sqe* entry = next_entry(ring_);
    if (entry == nullptr) return false;
    io_uring_prep_poll_add(entry, epoll_.fd, POLLIN);
    entry->flags = 0;
    entry->user_data = user_data_;
    poll_in_flight_ = true;
  }
  if (uses_futex() && !futex_in_flight_) {
    io_uring_sqe* entry = next_entry(ring_);
    if (entry == nullptr) return false;
    *entry = {};
    io_uring_prep_rw(kOpFutexWait, entry, kFutexFlags, &rings_, 0, rings_heard_);
    entry->addr3 = FUTEX_BITSET_MATCH_ANY;
    entry->user_data = user_data_ + 1;
    futex_in_flight_ = true;
  }
  return true;
}

bool UringBell::accept(const io_uring_cqe& completion) noexcept {
  const int result = completion.res;
  // A wait also ends because the word had changed, or because the user cancelled all requests.
  const bool is_normal =
      result >= 0 || result == -EAGAIN || result == -ECANCELED || result == -EINTR;
  if (completion.user_data == user_data_) {
    if (!is_normal) fatal("the io_uring of an AsyncPort refuses to poll");
    poll_in_flight_ = false;
    clear_fd();
  } else if (completion.user_data == user_data_ + 1) {
    futex_in_flight_ = false;
    if (!is_normal) uses_futex_ = false;
    rings_heard_ = rings_.load();
  } else {
    return false;
  }
  return true;
}

void UringBell::clear_fd() noexcept {
  const KeepErrno keep;
  if (!uses_futex()) read_count(event_.fd);
  for (Timer& timer : timers_) {
    if (timer.set_for != 0 && read_count(timer.descriptor.fd)) timer.set_for = 0;
  }
}

}  // namespace parklot::internal
