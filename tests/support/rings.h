// What tests need to know about the inside of a ring.
#ifndef PARKLOT_TESTS_SUPPORT_RINGS_H_
#define PARKLOT_TESTS_SUPPORT_RINGS_H_

#include "parklot/parking/key.h"
#include "parklot/primitives/ring_queue.h"

namespace parklot::test {

// The CompactRingQueue of 32-bit targets, on any target.
template <typename T>
using JointRingQueue = internal::BlockingRing<internal::PackedRing<T, internal::JointCounters>>;

enum RingWaiters : internal::RingSleepers::Sides {
  kConsumers = internal::RingSleepers::kConsumers,
  kProducers = internal::RingSleepers::kProducers,
  kOverwriters = internal::RingSleepers::kOverwriters,
};

// The queue in which one kind of waiter parks.
template <typename Ring>
Key key_of(internal::RingCore<Ring>& ring, RingWaiters waiters) {
  struct Inside : internal::RingCore<Ring> {
    using internal::RingCore<Ring>::ring_;
  };
  return (ring.*&Inside::ring_).sleepers().key(waiters);
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_RINGS_H_
