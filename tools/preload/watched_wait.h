// How the preload tells a profile of one wait for a lock.
#ifndef PARKLOT_TOOLS_PRELOAD_WATCHED_WAIT_H_
#define PARKLOT_TOOLS_PRELOAD_WATCHED_WAIT_H_

#include <utility>

#include "parklot/platform/internal/diagnostics/capture/pthread_watcher.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::preload {

// Null unless a profile is running.
inline constinit WatcherSlot watcher = nullptr;

// The watcher is read afresh at each step, since it may be unloaded meanwhile.
class WatchedWait {
 public:
  WatchedWait(PthreadLock lock, const void* caller) : wait_{lock, caller} {
    tell(&PthreadWatcher::begin_wait);
  }

  // Returns what `poll` does. Its naps are part of this wait.
  template <typename Poll>
  bool during(Poll poll) {
    WatchedWait* const outer = std::exchange(polling, this);
    const bool result = poll();
    polling = outer;
    return result;
  }

  // Calls `sleep`, as a nap of the thread's current wait.
  template <typename Sleep>
  static void nap(Sleep sleep) {
    WatchedWait* const own = polling;
    if (own != nullptr) own->tell(&PthreadWatcher::before_nap);
    sleep();
    if (own != nullptr) own->tell(&PthreadWatcher::count_wait);
  }

  void before_sleep() { tell(&PthreadWatcher::count_wait); }

  void end(WaitEnd how) const {
    if (const PthreadWatcher* profile = watcher.load(kAcquire)) profile->end_wait(wait_, how);
  }

 private:
  void tell(void (*PthreadWatcher::*step)(PthreadWait&)) {
    if (const PthreadWatcher* profile = watcher.load(kAcquire)) (profile->*step)(wait_);
  }

  [[gnu::tls_model("initial-exec")]] static inline constinit thread_local WatchedWait* polling =
      nullptr;

  PthreadWait wait_;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_WATCHED_WAIT_H_
