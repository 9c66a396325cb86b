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

#include <cstdint>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/lot/process_state.h"

namespace parklot::internal::nesting {

inline DrainHints& drain_hints_of(const void* lock) noexcept {
  return process_state().drains[bucket_of(lock)];
}

// Tells the present round of phases from earlier ones, and from those of most other locks.
inline std::uint16_t round_of(const void* lock) noexcept {
  return static_cast<std::uint16_t>(hash_of_address(lock, 16) + drain_hints_of(lock).rounds);
}

inline void forget_all(const void* lock) noexcept {
  Hint<std::uint8_t>& rounds = drain_hints_of(lock).rounds;
  rounds = static_cast<std::uint8_t>(rounds + 1);
}

inline std::uint8_t depth_in(const void* lock) noexcept {
  const ThreadNotes& own = this_thread_notes();
  return own.passed_reads != 0 && own.passed_in_round == round_of(lock) ? own.passed_reads.get()
                                                                        : 0;
}

inline void note_begun(const void* lock) noexcept {
  ThreadNotes& own = this_thread_notes();
  own.passed_reads = static_cast<std::uint8_t>(depth_in(lock) + 1);
  own.passed_in_round = round_of(lock);
}

inline void note_ended(const void* lock) noexcept {
  if (const std::uint8_t depth = depth_in(lock); depth != 0) {
    this_thread_notes().passed_reads = static_cast<std::uint8_t>(depth - 1);
  }
}

}  // namespace parklot::internal::nesting

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RW_NESTING_H_
