#include "parklot/tools/preload/restrictions.h"

#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdarg>
#include <cstring>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/locks.h"
#include "parklot/tools/preload/next.h"

namespace parklot::internal::preload {
namespace {

constinit Next<> next_prctl("prctl");
constinit Next<pid_t, int, const sched_param*> next_setscheduler("sched_setscheduler");
constinit Next<pthread_t, int, const sched_param*> next_setschedparam("pthread_setschedparam");
constinit Next<pthread_attr_t*, int> next_setschedpolicy("pthread_attr_setschedpolicy");

// Only glibc 2.41 and later have sched_setattr, and a look-up that fails allocates. So it is looked
// up only if another library stands behind the preload, since that may be a second copy.
constinit Hint<void*> next_setattr;

PARKLOT_INTERNAL_AT_LOAD(find_restricting_functions) {
  next_prctl.address();
  next_setscheduler.address();
  next_setschedparam.address();
  next_setschedpolicy.address();
}

void note_scheduling(int scheduling) {
  const int kind = scheduling & ~SCHED_RESET_ON_FORK;
  if (kind == SCHED_FIFO || kind == SCHED_RR || kind == SCHED_DEADLINE) {
    has_real_time_threads = true;
  }
}

// A sandbox is inherited too, and may forbid sched_getscheduler. It must allow these three calls,
// by which the loader has just read the C library. They are raw so that no other library sees them.
int inherited_scheduling() {
  const KeepErrno keep;
  const long file = syscall(SYS_openat, AT_FDCWD, "/proc/self/stat", O_RDONLY | O_CLOEXEC);
  if (file < 0) return SCHED_OTHER;
  std::array<char, 1024> text{};
  syscall(SYS_read, file, text.data(), text.size() - 1);
  syscall(SYS_close, file);

  // The second field is the program's name in brackets, and may have any character.
  constexpr int kFieldOfPolicy = 41;
  const char* place = std::strrchr(text.data(), ')');
  for (int field = 2; field < kFieldOfPolicy && place != nullptr; ++field) {
    place = std::strchr(place + 1, ' ');
  }
  return place != nullptr ? place[1] - '0' : SCHED_OTHER;
}

// After the constructor of next.cc.
[[gnu::constructor(102)]] void set_up_scheduling() {
  if (is_next_to_glibc) {
    note_scheduling(inherited_scheduling());
  } else {
    next_setattr = find_next("sched_setattr", Version::kAny);
  }
}

}  // namespace

extern "C" {

// Like glibc's, it passes on four arguments, however many it was given.
// NOLINTNEXTLINE(cert-dcl50-cpp)
PARKLOT_STAND_IN int prctl(int option, ...) noexcept {
  std::array<unsigned long, 4> values{};
  va_list list;
  va_start(list, option);
  for (unsigned long& value : values) value = va_arg(list, unsigned long);
  va_end(list);
  const auto [first, second, third, fourth] = values;
  if (option == PR_SET_TSC && static_cast<int>(first) == PR_TSC_SIGSEGV) {
    is_counter_forbidden = true;
  }
  // Without privileges, a filter cannot be installed by any means before the second.
  if (option == PR_SET_SECCOMP || option == PR_SET_NO_NEW_PRIVS) may_be_sandboxed = true;
  // It is null for an allocator that calls this from inside a look-up.
  const auto function = reinterpret_cast<int (*)(int, ...)>(next_prctl.address());
  return function != nullptr
             ? function(option, first, second, third, fourth)
             : static_cast<int>(syscall(SYS_prctl, option, first, second, third, fourth));
}

PARKLOT_STAND_IN int sched_setscheduler(pid_t thread, int scheduling,
                                        const sched_param* parameters) noexcept {
  note_scheduling(scheduling);
  return next_setscheduler(thread, scheduling, parameters);
}

PARKLOT_STAND_IN int pthread_setschedparam(pthread_t thread, int scheduling,
                                           const sched_param* parameters) noexcept {
  note_scheduling(scheduling);
  return next_setschedparam(thread, scheduling, parameters);
}

PARKLOT_STAND_IN int pthread_attr_setschedpolicy(pthread_attr_t* attributes,
                                                 int scheduling) noexcept {
  note_scheduling(scheduling);
  return next_setschedpolicy(attributes, scheduling);
}

// It has a name of its own here, since only some releases of glibc declare it. Any call counts,
// because only the kernel can tell whether the attributes may be read.
PARKLOT_STAND_IN int set_attributes(pid_t, void*, unsigned) noexcept __asm__("sched_setattr");

int set_attributes(pid_t thread, void* attributes, unsigned flags) noexcept {
  has_real_time_threads = true;
  const auto function = reinterpret_cast<int (*)(pid_t, void*, unsigned)>(next_setattr.get());
  return function != nullptr
             ? function(thread, attributes, flags)
             : static_cast<int>(syscall(SYS_sched_setattr, thread, attributes, flags));
}

}  // extern "C"
}  // namespace parklot::internal::preload
