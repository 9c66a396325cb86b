// The two functions by which a profile finds the preload. pthread_watcher.h declares them.
#include "parklot/tools/preload/watched_wait.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <ctime>

#include "parklot/tools/preload/restrictions.h"

namespace parklot::internal {

extern "C" WatcherSlot* parklot_pthread_watcher_v2() noexcept { return &preload::watcher; }

// glibc reads the CPU's counter itself, where it can.
extern "C" Nanos parklot_pthread_clock() noexcept {
  timespec now = {};
  if (preload::is_counter_forbidden) {
    syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &now);
  } else {
    clock_gettime(CLOCK_MONOTONIC, &now);
  }
  return now.tv_sec * 1'000'000'000 + now.tv_nsec;
}

}  // namespace parklot::internal
