#include "parklot/primitives/internal/mutex/survey.h"

#include "parklot/parking/internal/lot/wait_queue.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/internal/waiting/spin.h"

namespace parklot::internal {
namespace {

using lot::Batch;
using lot::BucketLock;
using lot::queue_of;

SurveyedWaiter& surveyed(Waiter& waiter) { return static_cast<SurveyedWaiter&>(waiter); }

bool leave_unless_surveyed(Waiter& self, Waiter& front) noexcept {
  if (!surveyed(front).is_surveyed) return true;
  // The survey wakes this waiter when it ends, as if it had been picked.
  surveyed(self).wants_to_leave = true;
  surveyed(front).has_leavers = true;
  return false;
}

void wake_batch(const Batch& batch, Token token) {
  if (batch.size() != 0) expect_answer(batch.wake(token));
}

// The first waiter of the queue, which now stays as it is, or null.
Waiter* begin_survey(Key key, std::uint32_t bucket) {
  const BucketLock lock(bucket);
  Waiter* front = queue_of(key).front();
  if (front != nullptr) surveyed(*front).is_surveyed = true;
  return front;
}

Waiter* find_ready(Waiter* front, absl::FunctionRef<bool(ConditionRef)> ask) {
  Waiter* waiter = front;
  while (!ask(surveyed(*waiter).is_ready)) {
    waiter = waiter->next;
    if (waiter == front) return nullptr;
  }
  return waiter;
}

void take_leavers(WaitQueue& queue, Batch& leavers) {
  for (Waiter* waiter = queue.front(); waiter != nullptr;) {
    Waiter* next = queue.behind(*waiter);
    if (surveyed(*waiter).wants_to_leave) leavers.take(queue, *waiter);
    waiter = next;
  }
}

}  // namespace

SurveyedWaiter::SurveyedWaiter(ConditionRef condition) noexcept : is_ready(condition) {
  may_leave = leave_unless_surveyed;
}

Survey::Survey(Key key, absl::FunctionRef<bool(ConditionRef)> ask) noexcept
    : bucket_(bucket_of(key.address())) {
  Waiter* front = begin_survey(key, bucket_);
  if (front == nullptr) return;
  Waiter* ready = find_ready(front, ask);
  Batch leavers;
  {
    const BucketLock lock(bucket_);
    const bool has_leavers = surveyed(*front).has_leavers;
    surveyed(*front).is_surveyed = false;
    surveyed(*front).has_leavers = false;
    WaitQueue queue = queue_of(key);
    if (ready != nullptr) {
      token_ = ready->token;
      picked_.take(queue, *ready);
    }
    if (has_leavers) take_leavers(queue, leavers);
    more_waiters_ = !queue.empty();
  }
  wake_batch(leavers, 0);
}

void Survey::wake(Token token) const noexcept { wake_batch(picked_, token); }

}  // namespace parklot::internal
