// A bounded ring in four words.
#ifndef PARKLOT_PRIMITIVES_RING_BUFFER_H_
#define PARKLOT_PRIMITIVES_RING_BUFFER_H_

#include "parklot/primitives/internal/ring/core.h"
#include "parklot/primitives/internal/ring/packed_ring.h"

namespace parklot {

// A first-in, first-out ring for any number of producers and consumers, with no overhead per item.
// ring_core.h has the operations. To wait for an item or for room, use a RingQueue.
//
//   parklot::RingBuffer<Sample> recent(1024);
//   recent.push_overwrite(sample);
//   while (auto oldest = recent.try_pop()) plot(*oldest);
//
// Behind a thread that is stalled in an operation, 254 more of that kind can be accepted (14 on
// 32-bit targets). The try forms then fail until it carries on.
template <typename T>
class RingBuffer : public internal::RingCore<internal::PackedRing<T>> {
 public:
  using internal::RingCore<internal::PackedRing<T>>::RingCore;
};

static_assert(sizeof(RingBuffer<int>) == 4 * sizeof(void*));

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_RING_BUFFER_H_
