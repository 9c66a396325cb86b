// What heat.cc keeps: what all copies of the library share, and what each knows of its own fences.
#ifndef PARKLOT_PARKING_INTERNAL_FENCE_STATE_H_
#define PARKLOT_PARKING_INTERNAL_FENCE_STATE_H_

#include <array>
#include <cstdint>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/parking/internal/lot/word_lock.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// The fence's room in the table.
struct FenceState {
  HeatFlags heat;                     // Read by every unlock and seldom written.
  alignas(kCacheLine) WordLock lock;  // Held for every change to a flag.
  Plain<bool> started;
  Atomic<bool> fence_works;
  // Each fence must put off every copy's coolings, or one copy could keep causing another's fences.
  Atomic<Nanos> next_cooling;
  Plain<std::uint32_t> coolings;  // Of hot flags, since the last fence.
  alignas(kCacheLine) std::array<Atomic<std::uint32_t>, kBuckets> pins;
};

inline FenceState& fence_state() noexcept { return table().fence.as<FenceState>(); }

// After an atomic release that found no waiter: whether to report it. In a forked child the flag
// may be pinned for a thread that is gone, and only a report leads to the room's repair.
inline bool wants_report(const void* lock) noexcept {
  Table& shared = table();
  return HeatFlag(lock, shared.fence.as<HeatFlags>()).get() != Heat::kPinned ||
         !is_repaired(shared.fence, shared);
}

// What this copy's fences have cost. It changes only under FenceState::lock.
struct PARKLOT_INTERNAL_HIDDEN FenceCosts {
  Plain<Nanos> last_fence_took;
  Plain<std::uint32_t> slow_fences;  // Rises with each slow fence, and falls with each quick one.
  Plain<Nanos> debt_ends;            // When the fences so far will have been paid for.
};

PARKLOT_INTERNAL_HIDDEN inline constinit FenceCosts fence_costs{};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_FENCE_STATE_H_
