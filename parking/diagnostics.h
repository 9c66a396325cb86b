// Answers to "which lock is slow?" and "why is my program stuck?": a profile of contention, a list
// of the parked threads, and a search for deadlocks.
//
// This is a library of its own, because it links Abseil's symbolizer: @parklot//:diagnostics in
// Bazel, and parklot::diagnostics in CMake.
#ifndef PARKLOT_PARKING_DIAGNOSTICS_H_
#define PARKLOT_PARKING_DIAGNOSTICS_H_

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "parklot/platform/internal/config.h"

namespace parklot {

// ---- Which locks are slow
//
// The contention profile says where threads wait for locks, and for how long. A program that links
// this library and runs with PARKLOT_PROFILE=FILE writes its profile there at exit, with no change
// to its source.
//
// It counts the time that threads wait for the mutexes, for an RwLock and for a running Once. It
// does not count an AsyncLock, or the time that a notified Condvar waiter takes to get its mutex
// back. A writer that waits for other writers and then for readers is counted twice. A wait of 250
// us or more is recorded as it is. Shorter ones are sampled, one for each 250 us of waiting, so
// each place gets its share on average.

struct ContentionProfile {
  struct Entry {
    std::vector<std::string> stack;  // Outermost first.
    std::chrono::microseconds waited{};
  };

  // The longest first.
  std::vector<Entry> entries;

  // The profile has room for 4,096 different stacks in the life of the process. These are the
  // records that found none.
  std::uint64_t dropped_records = 0;
  std::chrono::microseconds dropped_time{};

  // A line such as "main;update_ledger 1234" for each entry, as flame-graph tools read them, and
  // one for "[dropped]" if anything was.
  [[nodiscard]] PARKLOT_INTERNAL_API std::string folded() const;
};

// Discards what was recorded before, and records from now on.
PARKLOT_INTERNAL_API void start_contention_profile() noexcept;
PARKLOT_INTERNAL_API void stop_contention_profile() noexcept;

// What has been recorded so far, running or stopped.
PARKLOT_INTERNAL_API ContentionProfile read_contention_profile();

struct ContendedWait {
  const void* lock;
  std::string_view kind;
  std::chrono::nanoseconds waited;
};

// Has `hook` called at the end of every wait that the profile would count, whether or not a profile
// is running; null removes it. It runs on the thread that waited, which now usually holds that
// lock: it must be quick, must not throw, and must not take that lock. Its own waits are not
// reported.
using ContentionHook = void (*)(const ContendedWait&);
PARKLOT_INTERNAL_API void set_contention_hook(ContentionHook hook) noexcept;

// ---- Who is waiting, and for what

struct ParkedThread {
  // As ps and gdb show it. Zero for an event loop's asynchronous wait.
  std::uint64_t id = 0;
  std::string name;
  // The address that it is parked on, and what kind of primitive parks there.
  const void* key = nullptr;
  std::string_view kind;
  std::chrono::nanoseconds waited{};
  bool has_deadline = false;

  // One line, without the newline.
  [[nodiscard]] PARKLOT_INTERNAL_API std::string to_string() const;
};

// Every parked thread, the longest wait first. It stops all parking and waking for the moment that
// it takes to copy them.
PARKLOT_INTERNAL_API std::vector<ParkedThread> parked_threads();

// ---- Deadlocks
//
// Finding them needs the checked build (PARKLOT_CHECKED), in which locks record their holders.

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
// watched. The constructor ends the program with a message if this is not a checked build, or if
// `interval` is not positive.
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

#endif  // PARKLOT_PARKING_DIAGNOSTICS_H_
