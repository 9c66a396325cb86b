#include "parklot/primitives/internal/mutex/survey.h"

#include "parklot/parking/internal/lot/wait_queue.h"
#include "parklot/parking/internal/lot/waiter.h"

namespace parklot::internal::lot {
namespace {

// The first waiter of the queue, which now stays as it is, or null.
Waiter* begin_survey(Key key, std::uint32_t bucket) {
  const BucketLock lock(bucket);
  Waiter* front = queue_of(key).front();
  if (front != nullptr) front->is_surveyed = true;
  return front;
}

Waiter* find_ready(Waiter* front, FunctionRef<bool(ReadyTest)> ask) {
  Waiter* waiter = front;
  while (!ask(waiter->is_ready)) {
    waiter = waiter->next;
    if (waiter == front) return nullptr;
  }
  return waiter;
}

void take_leavers(WaitQueue& queue, Batch& leavers) {
  for (Waiter* waiter = queue.front(); waiter != nullptr;) {
    Waiter* next = queue.behind(*waiter);
    if (waiter->wants_to_leave) leavers.take(queue, *waiter);
    waiter = next;
  }
}

}  // namespace

Survey::Survey(Key key, FunctionRef<bool(ReadyTest)> ask) noexcept
    : bucket_(bucket_of(key.address())) {
  Waiter* front = begin_survey(key, bucket_);
  if (front == nullptr) return;
  Waiter* ready = find_ready(front, ask);
  Batch leavers;
  {
    const BucketLock lock(bucket_);
    const bool has_leavers = front->has_leavers;
    front->is_surveyed = false;
    front->has_leavers = false;
    WaitQueue queue = queue_of(key);
    if (ready != nullptr) {
      token_ = ready->token;
      picked_.take(queue, *ready);
    }
    if (has_leavers) take_leavers(queue, leavers);
    more_waiters_ = picked_.result(queue).more_waiters;
  }
  leavers.wake(0);
}

void Survey::wake(Token token) const noexcept { picked_.wake(token); }

}  // namespace parklot::internal::lot
