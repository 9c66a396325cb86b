// What tests need to know about the inside of a ring.
#ifndef PARKLOT_TESTS_SUPPORT_RINGS_H_
#define PARKLOT_TESTS_SUPPORT_RINGS_H_

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/key.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {

// The CompactRingQueue of 32-bit targets, on any target.
template <typename T>
using JointRingQueue = internal::BlockingRing<internal::PackedRing<T, internal::JointCounters>>;

enum RingWaiters : internal::RingSleepers::Sides {
  kConsumers = internal::RingSleepers::kConsumers,
  kProducers = internal::RingSleepers::kProducers,
  kOverwriters = internal::RingSleepers::kOverwriters,
};

template <typename Ring>
internal::RingSleepers& sleepers_of(internal::RingCore<Ring>& ring) {
  struct Inside : internal::RingCore<Ring> {
    using internal::RingCore<Ring>::ring_;
  };
  return (ring.*&Inside::ring_).sleepers();
}

// The queue in which one kind of waiter parks.
template <typename Ring>
Key key_of(internal::RingCore<Ring>& ring, RingWaiters waiters) {
  return sleepers_of(ring).key(waiters);
}

// The queue of the ring's mutex.
template <typename Ring>
Key key_of_mutex(internal::RingCore<Ring>& ring) {
  return {&sleepers_of(ring).mutex, internal::KeyKind::kMutex};
}

// Wakes the only waiter on `key` for nothing, as when a rival has taken its item. Returns once it
// has parked again.
inline void make_it_lose_a_race(Key key) {
  unpark_one(key);
  await_parked(key, 1);
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_RINGS_H_
