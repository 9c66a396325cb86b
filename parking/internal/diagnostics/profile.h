// Which locks are slow: where threads wait for them, and for how long.
//
// A program that links the diagnostics and runs with PARKLOT_PROFILE=FILE writes its profile there
// at exit, with no change to its source.
//
// Only waits for the mutexes, RwLock and a running Once count. A wait of 250 us or more is recorded
// as it is. Shorter ones are sampled, one for each 250 us of waiting, so each place gets its share
// on average.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_PROFILE_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_PROFILE_H_

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "parklot/platform/internal/config.h"

namespace parklot {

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

// Has `hook` called at the end of every wait for a lock, whether or not a profile is running; null
// removes it. It runs on the thread that waited, which now usually holds that lock: it must be
// quick, must not throw, and must not take that lock. Its own waits are not reported.
using ContentionHook = void (*)(const ContendedWait&);
PARKLOT_INTERNAL_API void set_contention_hook(ContentionHook hook) noexcept;

}  // namespace parklot

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_PROFILE_H_
