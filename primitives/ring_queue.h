// Bounded queues that block on push and on pop.
#ifndef PARKLOT_PRIMITIVES_RING_QUEUE_H_
#define PARKLOT_PRIMITIVES_RING_QUEUE_H_

#include "parklot/primitives/internal/ring/blocking_ring.h"
#include "parklot/primitives/internal/ring/packed_ring.h"
#include "parklot/primitives/internal/ring/sequence_ring.h"

namespace parklot {

// A bounded queue for any number of producers and consumers. Items come out in the order in which
// their pushes began. `T` must be move-constructible, and the queue must outlive every call on it.
// Only the one close() that closed it is exempt: a thread that has found the queue closed need not
// wait for that call to return.
//
//   parklot::RingQueue<Job> jobs(1024);
//
//   // A producer:                          // A consumer:
//   jobs.push(std::move(job));              while (auto job = jobs.pop()) run(*job);
//   jobs.close();
//
// It is built for speed: it takes a few cache lines, and each cell has 8 bytes besides its item and
// any padding. While nobody sleeps, pushes and pops make no system call, with one exception: before
// it spins, a thread occasionally asks how many CPUs there are. Where many threads collide at one
// end, push() and pop() back off by spinning, and come back one at a time. A running thread may
// take an item or a free cell ahead of a sleeping one, but not for long. If a waiter keeps losing,
// the last item or free cell is reserved for it, and other threads find the queue empty or full.
// What is reserved for a select or an asynchronous wait, which may never take it, is not kept from
// the try forms.
//
// The try forms do not wait for a thread that is moving an item in or out, although waking a
// sleeper takes a lock for a moment. So while a thread is preempted in the middle of a push,
// try_pop() may find nothing although later pushes have finished. Likewise try_push() may find no
// room behind an unfinished pop. The waiting forms carry on when that thread does, so use those
// where you know that there is an item or room.
//
// An exception from making or moving an item reaches the caller, and the queue stays usable. For
// that, two kinds of operation run the item's code under a lock of the queue's. Other pushes wait
// for that lock, even the try forms, and so does close(). That code must therefore not use the same
// queue, nor take a lock that a thread may hold while it uses the queue. The two kinds are:
//
// - All pushes and pops, if the move constructor of `T` is not noexcept.
// - A push whose constructor is not noexcept and might use up an argument, as when a
//   std::unique_ptr or a raw pointer becomes a std::shared_ptr.
template <typename T>
class RingQueue : public internal::BlockingRing<internal::SequenceRing<T>> {
  using RingBase = internal::BlockingRing<internal::SequenceRing<T>>;

 public:
  using value_type = T;

  // static constexpr std::size_t kMaxCapacity
  //
  // 2^30, or 2^20 on 32-bit targets.
  using RingBase::kMaxCapacity;

  // explicit RingQueue(std::size_t capacity)
  //
  // Rounds `capacity` up to a power of two, all of which is usable, and makes the queue's only
  // allocation. A large one takes up memory only as its cells are used. Throws
  // std::invalid_argument for zero, std::length_error beyond kMaxCapacity, and std::bad_alloc if
  // there is no memory. Without exceptions it prints a message and aborts.
  using RingBase::RingBase;

  // ---- Operations that wait
  //
  // A timeout is any std::chrono duration, and a deadline is any time point or a Deadline. An
  // operation that can be done at once is done, even if its deadline has passed or a stop has been
  // requested.

  // bool push(U&& item, std::stop_token stop = {})
  // bool push_for(U&& item, timeout, std::stop_token stop = {})
  // bool push_until(U&& item, deadline, std::stop_token stop = {})
  //
  // Waits for room and adds the item. False if the queue is closed, the time ran out or a stop was
  // requested. `item` is then untouched.
  using RingBase::push;
  using RingBase::push_for;
  using RingBase::push_until;

  // std::optional<T> pop(std::stop_token stop = {})
  // std::optional<T> pop_for(timeout, std::stop_token stop = {})
  // std::optional<T> pop_until(deadline, std::stop_token stop = {})
  //
  // Waits for an item and removes it. Empty if the queue is closed and has no more items, the time
  // ran out or a stop was requested.
  using RingBase::pop;
  using RingBase::pop_for;
  using RingBase::pop_until;

  // std::size_t push_many(std::span<T> items, std::stop_token stop = {})
  // std::size_t push_many_for(std::span<T> items, timeout, std::stop_token stop = {})
  // std::size_t push_many_until(std::span<T> items, deadline, std::stop_token stop = {})
  //
  // Moves the items in, in order, waits for room as often as it must, and returns how many went in.
  // That is all of them, unless the queue was closed, the time ran out or a stop was requested. The
  // rest are then untouched. Items that go in at once stay together. If they do not all fit, other
  // threads' items may come between.
  using RingBase::push_many;
  using RingBase::push_many_for;
  using RingBase::push_many_until;

  // std::size_t pop_many(out, std::size_t most, std::stop_token stop = {})
  // std::size_t pop_many_for(out, std::size_t most, timeout, std::stop_token stop = {})
  // std::size_t pop_many_until(out, std::size_t most, deadline, std::stop_token stop = {})
  //
  // Waits for one item, and then does what try_pop_many() does. Zero where pop() would be empty.
  // `most` must not be zero.
  using RingBase::pop_many;
  using RingBase::pop_many_for;
  using RingBase::pop_many_until;

  // void close()
  // bool is_closed() const
  //
  // After close(), every push fails, including those that are waiting. Pops still deliver each item
  // that was accepted.
  using RingBase::close;
  using RingBase::is_closed;

  // bool is_drained() const
  //
  // Whether the queue is closed and no accepted item is left in it or on its way in. It is exact,
  // and once true it stays so. A consumer that polls should end on this, and not on is_closed():
  //
  //   while (!jobs.is_drained()) {
  //     if (auto job = jobs.try_pop()) run(*job);
  //   }
  using RingBase::is_drained;

  // ---- Operations that do not wait for room or for an item

  // bool try_push(U&& item)
  //
  // Adds an item of any type that converts to T. False if the queue is full or closed, and `item`
  // is then untouched.
  using RingBase::try_push;

  // bool try_emplace(Args&&... args)
  //
  // The same, but constructs the item from `args`. If that may throw, rvalues of plain data, such
  // as strings, are copied, so that the item can be made first and without a lock.
  using RingBase::try_emplace;

  // std::optional<T> try_pop()
  //
  // Removes the oldest item. Empty if there is none, or if the only one is reserved for a blocked
  // thread.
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
  // being written may be lost, and later ones stay in the queue.
  using RingBase::try_pop_many;

  // std::optional<T> push_overwrite(T item)
  //
  // Adds the item. If the queue is full, removes the oldest item to make room, and returns it.
  // Waits only for threads that are in the middle of an operation. A closed queue returns `item`
  // itself.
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
  // other thread is using the queue.
  using RingBase::capacity;
  using RingBase::empty;
  using RingBase::size;
};

// Has every member of RingQueue, but is built to be small: six words, and nothing in a cell but its
// item. The price is paid when a thread is preempted in a push or a pop. That can also hide earlier
// operations of its kind, if they finished out of order. And behind it the queue accepts at most
// 254 more operations of that kind (14 on 32-bit targets). Further ones fail or wait until that
// thread carries on. A batch counts as one operation for each item, and any batch may go in as
// several parts, with other threads' items between.
template <typename T>
class CompactRingQueue : public internal::BlockingRing<internal::PackedRing<T>> {
 public:
  using internal::BlockingRing<internal::PackedRing<T>>::BlockingRing;
};

static_assert(sizeof(CompactRingQueue<int>) == 6 * sizeof(void*));

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_RING_QUEUE_H_
