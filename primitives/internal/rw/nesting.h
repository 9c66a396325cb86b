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

struct ThreadReads {
  alignas(kCacheLine) Hint<std::uint16_t> round;
  Hint<std::uint8_t> depth;
};

// RwLock's room in the table. The copies of the library must share these guesses. A nested read may
// go through another copy than the outer one, and if none were recognised the writer could starve.
struct State {
  // For each bucket, counts the rounds of its writers' phases, and wraps.
  std::array<Hint<std::uint8_t>, kBuckets> rounds;
  HintTable<ThreadReads, kHintSets> threads;
};

// For each bucket, how many more of this copy's writers let readers pass while they spin. See
// draining.cc.
PARKLOT_INTERNAL_HIDDEN inline constinit std::array<Hint<std::uint8_t>, kBuckets> open_spins;

inline State& state() noexcept { return table().rw_lock.as<State>(); }

inline Hint<std::uint8_t>& rounds_of(const void* lock) noexcept {
  return state().rounds[bucket_of(lock)];
}

// Tells the present round of phases from earlier ones, and from those of most other locks.
inline std::uint16_t round_of(const void* lock) noexcept {
  return static_cast<std::uint16_t>(hash_of_address(lock, 16) + rounds_of(lock));
}

inline void forget_all(const void* lock) noexcept { increment(rounds_of(lock)); }

inline std::uint8_t depth_in(const void* lock) noexcept {
  const ThreadReads& own = state().threads.of(thread_pointer());
  return own.depth != 0 && own.round == round_of(lock) ? own.depth.get() : 0;
}

inline void note_begun(const void* lock) noexcept {
  ThreadReads& own = state().threads.of(thread_pointer());
  own.depth = static_cast<std::uint8_t>(depth_in(lock) + 1);
  own.round = round_of(lock);
}

inline void note_ended(const void* lock) noexcept {
  if (const std::uint8_t depth = depth_in(lock); depth != 0) {
    state().threads.of(thread_pointer()).depth = static_cast<std::uint8_t>(depth - 1);
  }
}

}  // namespace parklot::internal::nesting

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RW_NESTING_H_
