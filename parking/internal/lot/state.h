// The lot's room in the table.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_STATE_H_
#define PARKLOT_PARKING_INTERNAL_LOT_STATE_H_

#include <array>
#include <cstdint>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/parking/internal/lot/thread_notes.h"
#include "parklot/parking/internal/lot/word_lock.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

struct Waiter;

struct alignas(kCacheLine) Bucket {
  WordLock lock;
  Plain<Waiter*> root;  // See wait_queue.h.
  // The thread_pointer() of the lock's holder, or zero. A thread reads it only to learn whether it
  // holds the lock itself.
  Hint<std::uintptr_t> holder;
};

static_assert(sizeof(Bucket) == kCacheLine);

// What the lot knows of the forks that led to this process. See fork.h.
struct ForkHistory {
  // See fork_epoch(). It counts the repairs of the lot's own room, and setting the table up is the
  // first.
  Atomic<std::uint32_t> epoch;
  // The thread_pointer() of the thread that made the last fork, or zero if that is not known, and
  // how many of the last forks in a row it has made.
  Atomic<std::uintptr_t> forker;
  Atomic<std::uint32_t> forks_by_forker;
  WordLock repair_lock;  // Held for the repair of any other room.
};

struct LotState {
  // Read by every slow path and seldom written.
  ForkHistory forks;
  std::array<Atomic<std::uint8_t>, kBuckets> deferred_wakes;  // See deferred_wake.h.

  std::array<Bucket, kBuckets> buckets;
  HintTable<ThreadNotes, kHintSets> notes;
};

inline LotState& lot_state() noexcept { return table().lot.as<LotState>(); }

inline ThreadNotes& this_thread_notes() noexcept { return lot_state().notes.of(thread_pointer()); }

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_STATE_H_
