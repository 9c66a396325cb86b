// Where wakers leave the waiters of one event loop, which have no thread to signal. async/loop.h
// has the whole story. A thread that waits in several queues at once has an inbox too
// (selection.h), and is called the loop here.
//
// The inbox is a lock-free stack. A waker pushes a waiter, and rings the loop's doorbell if the
// stack was empty. The loop takes the whole stack at once.
//
// The loop may collect a waiter, finish it and destroy the inbox while the waker is still ringing.
// So as its last step a waker counts its post as over, and the destructor waits until as many posts
// are over as waiters have been collected.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_INBOX_H_
#define PARKLOT_PARKING_INTERNAL_LOT_INBOX_H_

#include <cstdint>

#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

class WaitLimit;

class PARKLOT_INTERNAL_API Inbox {
 public:
  // `ring(context)` must make the loop look at the inbox. Any thread may call it.
  Inbox(void (*ring)(void*), void* context) noexcept;
  Inbox(const Inbox&) = delete;
  Inbox& operator=(const Inbox&) = delete;

  // Waits for wakers that are still ringing for waiters that have been collected.
  ~Inbox();

  // For a waker. Rings only if the inbox was empty. True if the loop was asleep here.
  bool post(Waiter& waiter) noexcept;

  // The rest is for the loop's thread.

  // The waiters posted so far, oldest first, chained by `next`.
  Waiter* collect() noexcept;

  // The same, but sleeps until there is one. Null only at the limit. Without a limit, a waker must
  // be known to be on its way.
  Waiter* await_and_collect(WaitLimit* limit = nullptr) noexcept;

 private:
  // The loop sleeps until the next post is over.
  static constexpr std::uint32_t kWatched = kAsleepBit;
  static constexpr std::uint32_t kOnePost = 2;

  // False at the limit.
  bool await_post_after(std::uint32_t seen, WaitLimit* limit = nullptr) noexcept;

  void (*ring_)(void*);
  void* context_;
  std::uint32_t fork_epoch_;  // What fork_epoch() said when this was made.
  Atomic<Waiter*> newest_{nullptr};
  Atomic<std::uint32_t> posts_over_{0};  // In units of kOnePost, with kWatched.
  std::uint32_t collected_ = 0;          // In the same units.
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_INBOX_H_
