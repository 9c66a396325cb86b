// Bounded queues that block on push and on pop.
#ifndef PARKLOT_PRIMITIVES_RING_QUEUE_H_
#define PARKLOT_PRIMITIVES_RING_QUEUE_H_

#include "parklot/primitives/internal/ring/blocking_ring.h"
#include "parklot/primitives/internal/ring/packed_ring.h"
#include "parklot/primitives/internal/ring/turn_ring.h"

namespace parklot {

// A first-in, first-out queue for any number of producers and consumers, built for speed: it takes
// a few cache lines, and 8 bytes more than the item in each cell. It makes no system call while
// nobody sleeps. ring_core.h and blocking_ring.h have the operations.
//
//   parklot::RingQueue<Job> jobs(1024);
//
//   jobs.push(std::move(job));              while (auto job = jobs.pop()) run(*job);
//   jobs.close();
template <typename T>
class RingQueue : public internal::BlockingRing<internal::TurnRing<T>> {
 public:
  using internal::BlockingRing<internal::TurnRing<T>>::BlockingRing;
};

// The same over the ring of RingBuffer: six words, and nothing in a cell but its item.
template <typename T>
class CompactRingQueue : public internal::BlockingRing<internal::PackedRing<T>> {
 public:
  using internal::BlockingRing<internal::PackedRing<T>>::BlockingRing;
};

static_assert(sizeof(CompactRingQueue<int>) == 6 * sizeof(void*));

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_RING_QUEUE_H_
