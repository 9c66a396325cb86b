// The queues of one bucket.
//
// The waiters of one key form a circular list. The first waiter of each list is also a node of the
// bucket's binary tree of keys. It is a digital search tree: the bits of a key's hash say whether
// to go left or right at each level, and the key sits at the first free place on that path. So the
// expected depth is logarithmic in the number of keys, without any rebalancing. A search visits
// only the first waiter of each key on its path.
//
// A list is in order of arrival, except that a waiter joins ahead of those of lower priority.
// Otherwise a wake could go to a thread that cannot get a CPU, while a real-time thread slept on
// behind it. A waiter that has been passed too often may not be passed again, so it cannot starve.
// On the kinds of key that promise the order of arrival, every waiter has the priority zero.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_WAIT_QUEUE_H_
#define PARKLOT_PARKING_INTERNAL_LOT_WAIT_QUEUE_H_

#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// A waiter's rank is its priority, or above every priority once nobody may pass it any more.
PARKLOT_INTERNAL_API Priority rank_of(const Waiter& waiter) noexcept;

// Counts one more thread that has gone ahead of the waiter.
PARKLOT_INTERNAL_API void note_passed(Waiter& waiter) noexcept;

// A view of one key's queue. Use it under the bucket's lock, and drop it before changing another
// queue of the same bucket.
class PARKLOT_INTERNAL_API WaitQueue {
 public:
  WaitQueue(Plain<Waiter*>& root, Key key) noexcept;

  [[nodiscard]] Waiter* front() const noexcept { return front_; }
  [[nodiscard]] bool empty() const noexcept { return front_ == nullptr; }

  // The waiter behind `waiter`, or null.
  [[nodiscard]] Waiter* behind(const Waiter& waiter) const noexcept {
    Waiter* next = waiter.next;
    return next == front_ ? nullptr : next;
  }

  // Joins behind the waiters of its own rank.
  void push_back(Waiter& waiter) noexcept;
  // Joins ahead of the waiters of its own rank.
  void push_front(Waiter& waiter) noexcept;

  // After the last waiter has been removed, the view can only be read.
  void remove(Waiter& waiter) noexcept;

 private:
  // A null `successor` means at the very back.
  void insert(Waiter& waiter, Waiter* successor) noexcept;
  // Gives the tree node of the present front to `heir`.
  void pass_node_to(Waiter& heir) noexcept;
  void remove_node() noexcept;

  Plain<Waiter*>* link_;  // The place in the tree that holds, or would hold, the front.
  Waiter* front_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_WAIT_QUEUE_H_
