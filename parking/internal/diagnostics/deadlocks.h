// Why a program is stuck. This needs the checked build, in which locks record their holders.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_DEADLOCKS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_DEADLOCKS_H_

#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "parklot/parking/internal/diagnostics/waiters.h"
#include "parklot/platform/internal/config.h"

namespace parklot {

#ifdef PARKLOT_CHECKED
inline constexpr bool kCheckedBuild = true;
#else
inline constexpr bool kCheckedBuild = false;
#endif

// Threads that can never go on. Each waits for a lock that the next has, and the last for the
// first.
struct Deadlock {
  struct Member {
    ParkedThread thread;             // Its `key` is the lock.
    std::vector<std::string> stack;  // Outermost first.
  };
  std::vector<Member> members;

  [[nodiscard]] PARKLOT_INTERNAL_API std::string to_string() const;
};

// The deadlocks among the mutexes, RwLocks and Onces, with no thread in two of them. A thread that
// is only slow, or whose wait has a deadline, is never in one. Ends the program with a message if
// this is not a checked build.
PARKLOT_INTERNAL_API std::vector<Deadlock> find_deadlocks();

// While it lives, a thread looks for deadlocks every `interval`, and reports each once: to
// `report`, or by default on standard error. `report` may end the program. A forked child is not
// watched.
class PARKLOT_INTERNAL_API DeadlockWatchdog {
 public:
  explicit DeadlockWatchdog(std::chrono::milliseconds interval = std::chrono::seconds(1),
                            std::function<void(const Deadlock&)> report = nullptr);
  DeadlockWatchdog(const DeadlockWatchdog&) = delete;
  DeadlockWatchdog& operator=(const DeadlockWatchdog&) = delete;
  ~DeadlockWatchdog();

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace parklot

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_DEADLOCKS_H_
