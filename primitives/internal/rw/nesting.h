// A guess at whether a thread is inside a read of an RwLock, for the nesting phase of draining.cc.
//
// It counts only the reads that the thread has begun past a waiting writer, and forgets them when a
// shut phase begins. So it costs nothing while no writer waits.
//
// A wrong guess is safe: it only makes that nesting phase useless to the writer. The guess is wrong
// if a read ends on another thread or outlasts the writer's wait, if one thread runs overlapping
// reads for several coroutines, if it passes the writers of two locks at once, or if a writer of
// another lock in the bucket begins a round.
//
// The lock is used only as a key.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RW_NESTING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RW_NESTING_H_

#include <array>
#include <cstdint>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::nesting {

// RwLock's room in the table. For each bucket, it counts the rounds of its writers' phases, and
// wraps. Every copy of the library must see a round begin, or its threads could go on passing a
// writer for ever.
using Rounds = std::array<Hint<std::uint8_t>, kBuckets>;

struct ThreadReads {
  alignas(kCacheLine) Hint<std::uint16_t> round;
  Hint<std::uint8_t> depth;
};

// Each copy of the library has its own.
struct PARKLOT_INTERNAL_HIDDEN Hints {
  HintTable<ThreadReads, kHintSets> threads;
  // For each bucket, how many more writers let readers pass while they spin. See draining.cc.
  std::array<Hint<std::uint8_t>, kBuckets> open_spins;
};

PARKLOT_INTERNAL_HIDDEN inline constinit Hints hints;

inline Hint<std::uint8_t>& rounds_of(const void* lock) noexcept {
  return table().rw_lock.as<Rounds>()[bucket_of(lock)];
}

// Tells the present round of phases from earlier ones, and from those of most other locks.
inline std::uint16_t round_of(const void* lock) noexcept {
  return static_cast<std::uint16_t>(hash_of_address(lock, 16) + rounds_of(lock));
}

inline void forget_all(const void* lock) noexcept { step(rounds_of(lock)); }

PARKLOT_INTERNAL_HIDDEN inline std::uint8_t depth_in(const void* lock) noexcept {
  const ThreadReads& own = hints.threads.of(thread_pointer());
  return own.depth != 0 && own.round == round_of(lock) ? own.depth.get() : 0;
}

PARKLOT_INTERNAL_HIDDEN inline void note_begun(const void* lock) noexcept {
  ThreadReads& own = hints.threads.of(thread_pointer());
  own.depth = static_cast<std::uint8_t>(depth_in(lock) + 1);
  own.round = round_of(lock);
}

PARKLOT_INTERNAL_HIDDEN inline void note_ended(const void* lock) noexcept {
  if (const std::uint8_t depth = depth_in(lock); depth != 0) {
    hints.threads.of(thread_pointer()).depth = static_cast<std::uint8_t>(depth - 1);
  }
}

}  // namespace parklot::internal::nesting

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RW_NESTING_H_
