// How a thread waits before it sleeps in glibc: by the library's own policy
// (parking/internal/waiting/lock_policy.h). Nothing here affects what a call returns.
//
// It takes no lock, since a thread may be suspended at any instruction. It makes no system call but
// futex, since a sandbox may forbid the others, and so reads the time from the CPU's own counter.
#ifndef PARKLOT_TOOLS_PRELOAD_WAITING_H_
#define PARKLOT_TOOLS_PRELOAD_WAITING_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "parklot/parking/internal/waiting/lock_policy.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/restrictions.h"

namespace parklot::internal::preload {

// The preload as LockPolicy's host.
struct Host {
  // Each reading stands for the pauses since the last.
  struct PollClock {
    Nanos operator()() { return time += step; }

    Nanos time;
    Nanos step;
  };

  static Nanos now();
  static PollClock poll_clock(Nanos start);
  static waiting::ThreadHistory& history();
  static void watch_releases(const void* /*lock*/) {}  // Every lock call is seen anyway.
  static bool may_spin(Nanos /*now*/) { return !is_counter_forbidden; }
  static bool may_nap(Nanos /*now*/) { return !has_real_time_threads; }
  static void nap(const void* lock, const Atomic<std::uint32_t>& bell, Nanos time);
  static void ring(const Atomic<std::uint32_t>& bell);
};

inline constinit waiting::LockPolicy<Host> policy;

void count_section(const void* lock);

inline void note_section(const void* lock) {
  if (policy.is_counted(lock)) [[unlikely]] {
    count_section(lock);
  }
}

// For a thread that has found the lock held. Returns whether `take` took it.
bool poll_for_lock(const void* lock, waiting::Asker asker, absl::FunctionRef<bool()> take);

// For a thread that is about to wait for a condition, and so leaves its locks to others.
void end_turn();

// Whether a thread that has to wait for this condition should poll first.
bool should_poll(const void* condition);

// Calls `done` until it is true or the time is up, and returns its last answer. The outcome informs
// should_poll().
bool poll_for_signal(const void* condition, absl::FunctionRef<bool()> done);

// The same for a step of another thread that takes nanoseconds, unless that thread has stopped.
bool poll_for_step(absl::FunctionRef<bool()> done);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_WAITING_H_
