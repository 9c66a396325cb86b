// A bounded ring in four words.
#ifndef PARKLOT_PRIMITIVES_RING_BUFFER_H_
#define PARKLOT_PRIMITIVES_RING_BUFFER_H_

#include "parklot/primitives/internal/ring/core.h"
#include "parklot/primitives/internal/ring/packed_ring.h"

namespace parklot {

// A bounded ring for any number of producers and consumers, with no overhead for each item. Items
// come out in the order in which their pushes began. `T` must be move-constructible, and the
// ring must outlive every call on it. To wait for an item or for room, use a RingQueue.
//
//   parklot::RingBuffer<Sample> recent(1024);
//   recent.push_overwrite(sample);
//   while (auto oldest = recent.try_pop()) plot(*oldest);
//
// The try forms do not wait for a thread that is moving an item in or out, although waking a
// sleeper takes a lock for a moment. So while a thread is preempted in the middle of a push,
// try_pop() may find nothing although other pushes, even earlier ones, have finished. Likewise
// try_push() may find no room behind an unfinished pop. Behind such a thread the ring accepts at
// most 254 more operations of that kind (14 on 32-bit targets), and the try forms then fail until
// it carries on. The first to meet that limit spins for a moment before it does.
//
// Constructors and moves that may throw are handled as ring_queue.h describes. Some of them run
// under a lock, for which the try forms wait too.
template <typename T>
class RingBuffer : public internal::RingCore<internal::PackedRing<T>> {
  using RingBase = internal::RingCore<internal::PackedRing<T>>;

 public:
  using value_type = T;

  // static constexpr std::size_t kMaxCapacity
  //
  // 2^30, or 2^20 on 32-bit targets.
  using RingBase::kMaxCapacity;

  // explicit RingBuffer(std::size_t capacity)
  //
  // Rounds `capacity` up to a power of two, all of which is usable, and makes the ring's only
  // allocation. Throws std::invalid_argument for zero and std::length_error beyond kMaxCapacity.
  // Without exceptions it prints the same message and aborts.
  using RingBase::RingBase;

  // bool try_push(U&& item)
  //
  // Adds an item of any type that converts to T. False if the ring is full, and `item` is then
  // untouched.
  using RingBase::try_push;

  // bool try_emplace(Args&&... args)
  //
  // The same, but constructs the item from `args`.
  using RingBase::try_emplace;

  // std::optional<T> try_pop()
  //
  // Removes the oldest item. Empty if there is none.
  using RingBase::try_pop;

  // std::size_t try_push_many(std::span<T> items)
  //
  // Moves in as many items from the front of `items` as there is room for, and returns how many.
  // The rest are untouched.
  using RingBase::try_push_many;

  // std::size_t try_pop_many(out, std::size_t most)
  //
  // Moves up to `most` of the oldest items to `out`, and returns how many. `out` is an output
  // iterator, such as a pointer or a std::back_inserter. If it throws, the one item that was
  // being written may be lost, and later ones stay in the ring.
  using RingBase::try_pop_many;

  // std::optional<T> push_overwrite(T item)
  //
  // Adds the item. If the ring is full, removes the oldest item to make room, and returns it. Waits
  // only for threads that are in the middle of an operation.
  using RingBase::push_overwrite;

  // void clear()
  //
  // Pops the items that are there now. It ends even if producers keep pushing.
  using RingBase::clear;

  // std::size_t size() const
  // bool empty() const
  // std::size_t capacity() const
  //
  // The size is the number of pushes begun less the number of pops begun. It is exact only while no
  // other thread is using the ring.
  using RingBase::capacity;
  using RingBase::empty;
  using RingBase::size;
};

static_assert(sizeof(RingBuffer<int>) == 4 * sizeof(void*));

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_RING_BUFFER_H_
