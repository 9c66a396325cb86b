// The lot's part in surviving signal handlers: rouse() and holds_a_queue_lock() of parking_lot.h.
#include <cstdint>

#include "parklot/parking/internal/bucket.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal::lot {
namespace {

// The first waiter of some key in the tree that rouse() is for, or null.
const Waiter* find_rousable(const Waiter* node) {
  if (node == nullptr) return nullptr;
  const KeyKind kind = kind_of(Key(node->key));
  if (kind == KeyKind::kMutex || kind == KeyKind::kPthreadCondition) return node;
  const Waiter* found = find_rousable(node->children[0]);
  return found != nullptr ? found : find_rousable(node->children[1]);
}

}  // namespace

// If the bucket is locked, its holder will see the request after its unlock.
void serve_rousing(std::uint32_t index) {
  Bucket& bucket = bucket_at(index);
  Atomic<bool>& is_requested = process_state().rousings[index];
  do {
    if (!bucket.lock.try_lock_or_tell_holder()) return;
    tsan::did_acquire(&bucket.lock);
    // Acquire: pairs with the release in rouse(), so that those who park after this see what the
    // signal handler did before it.
    is_requested.exchange(false, kAcquire);
    Batch woken;
    while (const Waiter* front = find_rousable(bucket.root)) {
      WaitQueue queue = queue_of(front->key);
      while (!queue.empty()) woken.take(queue, *queue.front());
    }
    tsan::will_release(&bucket.lock);
    bucket.lock.unlock();
    woken.wake(0, index);
  } while (is_requested.load(kRelaxed));
}

bool holds_a_queue_lock() noexcept {
  return holds_bucket(thread_pointer(), this_thread_hints().held_bucket);
}

void rouse(const void* address) noexcept {
  notice_fork();
  const std::uint32_t index = bucket_of(address);
  process_state().rousings[index].exchange(true, kRelease);
  serve_rousing(index);
}

}  // namespace parklot::internal::lot
