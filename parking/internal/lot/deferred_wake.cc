#include "parklot/parking/internal/lot/deferred_wake.h"

#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/lot/bucket.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal::lot {
namespace {

// Takes the waiters whose tests pick them, from all the keys at and below `link`. Emptying a queue
// moves another key to its place in the tree, so the keys below a node are served before it.
void take_ready(const Plain<Waiter*>& link, Batch& woken) {
  Waiter* front = link;
  if (front == nullptr) return;
  for (const Plain<Waiter*>& child : front->children) take_ready(child, woken);
  if (!front->has_wake_test) return;
  const Key key = front->key;
  WaitQueue queue = queue_of(key);
  std::size_t tally = 0;
  woken.take_picked(queue, [&](const Waiter& waiter) {
    WakeTest& test = WakeTest::of(waiter.token);
    return test.ask(test, key.address(), tally);
  });
}

// Under the bucket's lock.
void take_requested(std::uint32_t index, Batch& woken) {
  // Acquire: pairs with the release in defer_wake(), so that the tests, and those who park after
  // this, see what the signal handler did before it.
  if (lot_state().deferred_wakes[index].exchange(0, kAcquire) == 0) return;
  take_ready(bucket_at(index).root, woken);
}

}  // namespace

// If the bucket is locked, its holder will see the request after its unlock.
void serve_deferred_wakes(std::uint32_t index) {
  Bucket& bucket = bucket_at(index);
  Atomic<std::uint8_t>& pending = lot_state().deferred_wakes[index];
  do {
    if (!bucket.lock.try_lock_or_tell_holder()) return;
    tsan::did_acquire(&bucket.lock);
    Batch woken;
    take_requested(index, woken);
    tsan::will_release(&bucket.lock);
    bucket.lock.unlock();
    woken.wake(0);
  } while (pending.load(kRelaxed) != 0);
}

void await_deferred_wakes(std::uint32_t index) {
  if (lot_state().deferred_wakes[index].load(kRelaxed) == 0) [[likely]] {
    return;
  }
  Batch woken;
  {
    const BucketLock lock(index);
    take_requested(index, woken);
  }
  woken.wake(0);
}

void defer_wake(const void* address) noexcept {
  // Nobody can be parked before the repair, which the interrupted thread may be making.
  if (awaits_repair()) return;
  const std::uint32_t index = bucket_of(address);
  lot_state().deferred_wakes[index].fetch_or(1, kRelease);
  serve_deferred_wakes(index);
}

}  // namespace parklot::internal::lot
