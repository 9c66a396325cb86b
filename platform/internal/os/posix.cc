// The part of os.h that is the same on every POSIX system.
#ifndef _WIN32

#include <pthread.h>
#include <sched.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/syscall.h>
#endif

#include <algorithm>
#include <bit>
#include <cstdint>
#include <ctime>
#include <type_traits>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace {

// pthread_t is an integer in some C libraries and a pointer in others.
template <typename Handle>
std::uintptr_t as_integer(Handle handle) {
  if constexpr (std::is_pointer_v<Handle>) {
    return reinterpret_cast<std::uintptr_t>(handle);
  } else {
    return handle;
  }
}

}  // namespace

void yield_cpu() noexcept {
  const KeepErrno keep;  // A sandbox may refuse it.
  sched_yield();
}

Priority this_thread_priority() noexcept {
  const KeepErrno keep;
  sched_param parameters{};
#ifdef __linux__
  // Raw calls, because musl does not make them, and glibc's pthread function answers from a cache.
  // These two are the kernel's SCHED_RESET_ON_FORK and SCHED_DEADLINE, which not all headers have.
  constexpr long kResetOnFork = 0x40000000;
  constexpr long kDeadline = 6;
  const long policy = syscall(SYS_sched_getscheduler, 0) & ~kResetOnFork;
  if (policy == kDeadline) return kDeadlinePriority;
  if (policy != SCHED_FIFO && policy != SCHED_RR) return 0;
  syscall(SYS_sched_getparam, 0, &parameters);
#else
  int policy = SCHED_OTHER;
  pthread_getschedparam(std::bit_cast<pthread_t>(this_thread_id()), &policy, &parameters);
  if (policy != SCHED_FIFO && policy != SCHED_RR) return 0;
#endif
  return static_cast<Priority>(std::clamp(parameters.sched_priority, 1, kDeadlinePriority - 1));
}

std::uintptr_t this_thread_id() noexcept {
  // pthread_self is declared to give the same answer at every call. Through a volatile pointer the
  // compiler cannot rely on that, even if it inlines this function.
  pthread_t (*const volatile self)() = pthread_self;
  return as_integer(self());
}

// A pthread_t is the address of a structure on all these systems, and so is a multiple of four.
std::uintptr_t ask_thread_pointer() noexcept { return this_thread_id(); }

std::uint64_t system_thread_id(std::uintptr_t thread) noexcept {
#ifdef __linux__
  // The id of a thread's CPU clock is made of its own: inverted, and shifted by three bits.
  clockid_t clock = 0;
  if (pthread_getcpuclockid(std::bit_cast<pthread_t>(thread), &clock) != 0) return 0;
  return ~(static_cast<std::uint64_t>(std::int64_t{clock} >> 3));
#else
  return thread;
#endif
}

std::uint32_t this_process_id() noexcept { return static_cast<std::uint32_t>(getpid()); }

bool is_first_thread() noexcept { return system_thread_id(this_thread_id()) == this_process_id(); }

void on_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) noexcept {
  if (pthread_atfork(before, in_parent, in_child) != 0) fatal("no memory for a fork handler");
}

}  // namespace parklot::internal

#endif  // _WIN32
