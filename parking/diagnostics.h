// Answers to "which lock is slow?" and "why is my program stuck?": profiles of who waits and who
// makes them, a list of the parked threads, and reports of deadlocks, actual and possible.
//
// This is a library of its own, because it links a symbolizer: @parklot//:diagnostics in
// Bazel, and parklot::diagnostics in CMake.
#ifndef PARKLOT_PARKING_DIAGNOSTICS_H_
#define PARKLOT_PARKING_DIAGNOSTICS_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include "parklot/platform/internal/config.h"

namespace parklot {

// A lock, as the reports give it.
struct NamedLock {
  const void* address = nullptr;
  std::string_view kind;
  // Such as "ledger", or "bank+0x40" inside a larger variable. Empty unless the lock is static.
  std::string symbol;
};

// ---- Who waits for locks
//
// The contention profile says where threads wait for locks, and for how long. A program that links
// this library and runs with PARKLOT_PROFILE=FILE writes its profile there at exit, with no change
// to its source.
//
// It counts the time that threads wait for the mutexes, for an RwLock, for a running Once and for a
// custom lock (ParkOptions::is_lock). It does not count an AsyncLock, or the time that a notified
// Condvar waiter takes to get its mutex back. A writer that waits for other writers and then for
// readers is counted twice. A wait of 250 us or more is recorded as it is, unless the thread only
// spun, and lost its CPU meanwhile. Shorter ones are sampled, about one for each 250 us of waiting,
// so each place gets its share on average.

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

// ---- Who makes them wait
//
// The holder profile charges waiting to the stack that was holding the lock. That stack is captured
// at the unlock, and only if another thread is waiting. PARKLOT_PROFILE_HOLDERS=FILE writes it at
// exit. The two profiles start and stop independently.
//
// Its total is usually below that of the contention profile. It leaves out the time that a woken
// thread takes to run, and the shortest spins.

// These do for the holder profile what the three above do for the contention profile.
PARKLOT_INTERNAL_API void start_holder_profile() noexcept;
PARKLOT_INTERNAL_API void stop_holder_profile() noexcept;
PARKLOT_INTERNAL_API ContentionProfile read_holder_profile();

// The holder profile as the bytes of a file for pprof, with both the delay and the number of times
// that a hold kept a thread waiting. PARKLOT_PROFILE_PPROF=FILE writes it at exit.
PARKLOT_INTERNAL_API std::string read_pprof_profile();

// ---- Which locks are slow
//
// The same records, lock by lock. Start both profiles to get all of it. PARKLOT_PROFILE_LOCKS=FILE
// does that, and writes to_string() at exit. Locks that have had the same address count as one.

struct LockProfile {
  struct Entry {
    NamedLock lock;
    // From the contention profile: the sum of all waits, and the longest that was recorded.
    std::chrono::microseconds waited{};
    std::chrono::microseconds worst_wait{};
    // From the holder profile: all that its holders were charged with.
    std::chrono::microseconds charged{};
    // Its chief stacks in each profile, up to 12, the longest first.
    std::vector<ContentionProfile::Entry> holders;
    std::vector<ContentionProfile::Entry> waiters;
    // From the contention profile: how many waits there were. Those of 250 us or more are counted,
    // and the number of shorter ones is estimated from the samples.
    std::uint64_t waits = 0;
  };

  // The worst first, by the greater of `waited` and `charged`.
  std::vector<Entry> entries;

  // There is room for 4,096 locks. This is the waiting for those that had to make way for others.
  std::chrono::microseconds dropped_time{};

  // A few lines for each of the `most` worst locks, and one for all the rest.
  [[nodiscard]] PARKLOT_INTERNAL_API std::string to_string(std::size_t most = SIZE_MAX) const;
};

PARKLOT_INTERNAL_API LockProfile read_lock_profile();

// ---- Who is waiting now, and for what

struct ParkedThread {
  // As ps and gdb show it. Zero for an event loop's asynchronous wait.
  std::uint64_t id = 0;
  std::string name;
  // The address that it is parked on, and what kind of primitive parks there. For a custom one
  // that is the name in its ParkOptions.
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
  struct Held {
    NamedLock lock;
    std::vector<std::string> stack;  // Where it was taken: a few frames, outermost first.
  };

  struct Member {
    ParkedThread thread;             // Its `key` is the lock that it waits for.
    std::vector<std::string> stack;  // Outermost first.
    std::vector<Held> holds = {};

    // `auto& [thread, stack] = member` binds the first two.
    template <std::size_t Index, typename Self>
      requires std::is_same_v<std::remove_cvref_t<Self>, Member>
    friend auto&& get(Self&& self) noexcept {
      if constexpr (Index == 0) {
        return std::forward<Self>(self).thread;
      } else {
        return std::forward<Self>(self).stack;
      }
    }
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

// ---- Deadlocks that have not happened yet
//
// The checked build also notes the order in which each thread takes its locks. The first time that
// an order conflicts with an earlier one, it reports that before the thread waits, and goes on.
// Only a wait without a deadline counts, so a try_lock, a timed lock, std::scoped_lock and
// lock_together may take their locks in any order. A BitMutex, a Once and an upgrade are not
// checked.
//
// A cycle of three locks or more must also be known to have no lock that is gone. So its report may
// come later, when the last of its locks to be in doubt is asked for again.

struct LockOrderInversion {
  // A thread asked for one lock while it held another.
  struct Step {
    std::uint64_t thread = 0;  // As in ParkedThread. It may have ended since.
    NamedLock held;
    NamedLock wanted;
    std::vector<std::string> stack;  // Where it asked, outermost first.
  };

  // The first is the latest, and in a cycle of two it is happening now. Each wants the lock that
  // the next held, and the last wants the one that the first held.
  std::vector<Step> steps;

  [[nodiscard]] PARKLOT_INTERNAL_API std::string to_string() const;
};

// Has `handler` called for each inversion. With null, which is the default, they are printed on
// standard error. It runs on a thread that is asking for a lock and may hold others, so it must
// not take those. It may end the program, but must not throw. It is never called in an
// unchecked build, or if the program's allocator takes parklot's locks.
using InversionHandler = void (*)(const LockOrderInversion&);
PARKLOT_INTERNAL_API void set_inversion_handler(InversionHandler handler) noexcept;

}  // namespace parklot

template <>
struct std::tuple_size<parklot::Deadlock::Member> : std::integral_constant<std::size_t, 2> {};

template <std::size_t Index>
struct std::tuple_element<Index, parklot::Deadlock::Member>
    : std::conditional<Index == 0, parklot::ParkedThread, std::vector<std::string>> {};

#endif  // PARKLOT_PARKING_DIAGNOSTICS_H_
