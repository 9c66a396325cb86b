// How threads poll a ring, and how they back off from each other.
// See parking/internal/lot/tuning.h for the rules of such a file.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_TUNING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_TUNING_H_

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal::tuning {

// The longest that a thread stays away from an empty or a full ring before its first poll. It works
// up to this for as long as batches build up. Longer gives larger batches, and delays the first
// item.
constexpr Nanos kLongestRingGap = 4 * kMicro;
constexpr Nanos kShortestRingGap = 250;

// A gap doubles if the batch has an item for each of this much of the doubled gap, and else halves.
constexpr Nanos kRingGapPerItem = 120;

// A thread that another on its own side has beaten to a cell backs off for this long, while the
// winner does many operations from its own cache. It then tries this often before it does so again.
constexpr Nanos kRingBackOff = 2 * kMicro;
constexpr unsigned kRingTriesPerBackOff = 4;

// Threads that are backing off come back one at a time. This is the most that those ahead of a
// thread may add to its own back-off.
constexpr Nanos kLongestRingBacklog = 128 * kRingBackOff;

// A try form stays away only after its first two losses: for this long, and then twice as long.
constexpr Nanos kRingTryGap = 250;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_TUNING_H_
