// What every operation of the lot is made of: locking a bucket, and waking the waiters that were
// taken out of it. parking_lot.cc has the protocol.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_BUCKET_H_
#define PARKLOT_PARKING_INTERNAL_LOT_BUCKET_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <mutex>

#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/inbox.h"
#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/internal/lot/token.h"
#include "parklot/parking/internal/lot/wait_queue.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal::lot {

PARKLOT_INTERNAL_HIDDEN inline Bucket& bucket_at(std::uint32_t index) {
  return lot_state().buckets[index];
}

PARKLOT_INTERNAL_HIDDEN inline WaitQueue queue_of(Key key) {
  return {bucket_at(bucket_of(key.address())).root, key};
}

// Does what defer_wake() has asked of a bucket that is not locked. See deferred_wake.h.
PARKLOT_INTERNAL_API void serve_deferred_wakes(std::uint32_t index);

// The same, but it waits for the bucket's lock.
PARKLOT_INTERNAL_API void await_deferred_wakes(std::uint32_t index);

// Every unlock of a bucket is followed by this, in case defer_wake() has found the bucket locked.
PARKLOT_INTERNAL_HIDDEN inline void after_unlock(std::uint32_t index) {
  if (lot_state().deferred_wakes[index].load(kRelaxed) != 0) [[unlikely]] {
    serve_deferred_wakes(index);
  }
}

// `hint` is the thread's `held_bucket`. That may be another thread's, so it says only which bucket
// to check. The bucket's `holder` is exact.
PARKLOT_INTERNAL_HIDDEN inline bool holds_bucket(std::uintptr_t thread, std::uint32_t hint) {
  return hint != 0 && bucket_at(hint - 1).holder == thread;
}

// Holds the lock of one bucket, or of two. Two are taken in the order of the table.
class PARKLOT_INTERNAL_HIDDEN BucketLock {
 public:
  explicit BucketLock(std::uint32_t index) : BucketLock(index, index) {}

  BucketLock(std::uint32_t one, std::uint32_t other)
      : low_((std::min)(one, other)), high_((std::max)(one, other)) {
    notice_fork();
    // A thread that already holds a bucket is in a callback, and could deadlock here.
    if (holds_bucket(thread_, held_bucket_)) {
      fatal("the parking lot was called from a callback that holds its queue lock");
    }
    lock(bucket_at(low_));
    note_holder();
    if (high_ != low_) lock(bucket_at(high_));
  }

  // For a lock that the thread has got without waiting, perhaps in a signal handler.
  BucketLock(std::uint32_t index, std::adopt_lock_t /*tag*/) : low_(index), high_(index) {
    tsan::did_acquire(&bucket_at(index).lock);
    note_holder();
  }

  BucketLock(const BucketLock&) = delete;
  BucketLock& operator=(const BucketLock&) = delete;

  ~BucketLock() {
    held_bucket_ = held_before_;
    bucket_at(low_).holder = 0;
    if (high_ != low_) unlock(bucket_at(high_));
    unlock(bucket_at(low_));
    if (high_ != low_) after_unlock(high_);
    after_unlock(low_);
  }

 private:
  void note_holder() {
    bucket_at(low_).holder = thread_;
    held_bucket_ = static_cast<std::uint16_t>(low_ + 1);
  }

  static void lock(Bucket& bucket) {
    bucket.lock.lock();
    tsan::did_acquire(&bucket.lock);
  }

  static void unlock(Bucket& bucket) {
    tsan::will_release(&bucket.lock);
    bucket.lock.unlock();
  }

  std::uint32_t low_;
  std::uint32_t high_;
  std::uintptr_t thread_ = thread_pointer();
  Hint<std::uint16_t>& held_bucket_ = lot_state().notes.of(thread_).held_bucket;
  std::uint16_t held_before_ = held_bucket_;
};

// Wakes a waiter that has been taken out of its queue, and returns whether it was asleep.
PARKLOT_INTERNAL_HIDDEN inline bool deliver(Waiter& waiter, Token token) {
  waiter.token = token;
  if (waiter.inbox != nullptr) return waiter.inbox->post(waiter);
  const auto* word = waiter.signal.send();
  if (word != nullptr) wake_one(word);
  return word != nullptr;
}

// Waiters that have been taken out of a queue, in order.
class Batch {
 public:
  void take(WaitQueue& queue, Waiter& waiter) {
    queue.remove(waiter);
    waiter.next = nullptr;
    if (last_ == nullptr) {
      first_ = &waiter;
    } else {
      last_->next = &waiter;
    }
    last_ = &waiter;
    ++size_;
  }

  // Takes the waiters that `FilterOp filter(const Waiter&)` picks, from the front.
  template <typename Filter>
  void take_picked(WaitQueue& queue, Filter filter) {
    for (Waiter* waiter = queue.front(); waiter != nullptr;) {
      const FilterOp op = filter(*waiter);
      if (op == FilterOp::kStop) break;
      Waiter* next = queue.behind(*waiter);
      if (op == FilterOp::kUnpark) take(queue, *waiter);
      waiter = next;
    }
  }

  [[nodiscard]] const Waiter* first() const { return first_; }
  [[nodiscard]] std::size_t size() const { return size_; }

  // `visit` may end the waiter's life or queue it again.
  template <typename Visit>
  void for_each(Visit visit) const {
    for (Waiter* waiter = first_; waiter != nullptr;) {
      Waiter* next = waiter->next;
      visit(*waiter);
      waiter = next;
    }
  }

  // Called once the bucket is unlocked, so that no system call is made under its lock. Returns
  // whether any of the waiters was asleep.
  bool wake(Token token) const {
    bool woke_sleeper = false;
    for_each([&](Waiter& waiter) { woke_sleeper |= deliver(waiter, token); });
    return woke_sleeper;
  }

 private:
  Waiter* first_ = nullptr;
  Waiter* last_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace parklot::internal::lot

#endif  // PARKLOT_PARKING_INTERNAL_LOT_BUCKET_H_
