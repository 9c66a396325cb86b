// All that the waiting policy remembers. Each copy of the library has its own, outside the table
// that the copies share, so that a change of policy never changes that table's layout.
//
// Everything here is hidden, or the dynamic linker could give one copy the hints of another.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_HINTS_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_HINTS_H_

#include <cstdint>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/waiting/lock_policy.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::waiting {

struct PARKLOT_INTERNAL_HIDDEN ThreadHints {
  alignas(kCacheLine) ThreadHistory history;
  Hint<Nanos> answer_due;  // See expect_answer().
  Hint<Nanos> priority_asked_at;
  Hint<Priority> priority;
  BackOff<> wake_spins;
  BackOff<> yields;
  // Of hardware transactions. They are kept for each thread and not for each lock, because a count
  // in the lock would be the very write that a transaction avoids.
  BackOff<> elisions;
  Hint<std::uint8_t> quick_yields;          // In a row, round and round.
  Hint<std::uint8_t> uncontended_releases;  // Counts to its next try to cool a heat flag.
  Hint<std::uint32_t> throws;               // The source of its random numbers. See selection.cc.
};

// The library as LockPolicy's host.
struct PARKLOT_INTERNAL_HIDDEN Library {
  static Nanos now() noexcept { return steady_now(); }
  static auto poll_clock(Nanos /*start*/) noexcept { return &steady_now; }
  static bool may_spin(Nanos now) noexcept;
  static ThreadHistory& history() noexcept;
  static void watch_releases(const void* lock) noexcept;
  static bool may_nap(Nanos now) noexcept;
  static void nap(const void* lock, const Atomic<std::uint32_t>& bell, Nanos time) noexcept;
  static void ring(const Atomic<std::uint32_t>& bell) noexcept { wake_one(&bell); }
};

struct PARKLOT_INTERNAL_HIDDEN Hints {
  struct alignas(kCacheLine) {
    Hint<Nanos> next_yield;  // When the ban on yields ends. See yield.h.
    Hint<Nanos> yield_ban;   // How long that ban was.
  } yields;
  LockPolicy<Library> locks;
  HintTable<ThreadHints, kHintSets> threads;
};

// It starts as zeroes, so it works before any constructor has run.
PARKLOT_INTERNAL_HIDDEN inline constinit Hints hints;

PARKLOT_INTERNAL_HIDDEN inline ThreadHints& own_hints() noexcept {
  return hints.threads.of(thread_pointer());
}

inline ThreadHistory& Library::history() noexcept { return own_hints().history; }

}  // namespace parklot::internal::waiting

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_HINTS_H_
