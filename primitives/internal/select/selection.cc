#include "parklot/primitives/internal/select/selection.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/inbox.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// Taking the cases in rotation would not do: a thread that alternates between two selects of two
// cases would always begin each at the same one.
std::size_t random_below(std::size_t limit) {
  Hint<std::uint32_t>& throws = waiting::own_hints().throws;
  const std::uint32_t count = throws + 1;
  throws = count;
  return narrow<std::size_t>(std::uint64_t{hash_of_thread(count)} * limit >> 32);
}

}  // namespace

Selection::Selection(std::span<CaseWaiter*> waiters) noexcept : waiters_(waiters) {
  for (std::size_t count = 2; count <= waiters.size(); ++count) {
    std::swap(waiters[count - 1], waiters[random_below(count)]);
  }
}

CaseWaiter* Selection::attempt() noexcept {
  for (CaseWaiter* waiter : waiters_) {
    if (waiter->attempt()) return waiter;
  }
  return nullptr;
}

CaseWaiter* Selection::wait(WaitLimit& limit) noexcept {
  CaseWaiter* chosen = nullptr;
  const auto has_chosen = [&] { return (chosen = attempt()) != nullptr; };
  if (limit.is_reached() || lot::spin(has_chosen)) return chosen;

  // The thread looks at the inbox before it sleeps, so it needs no bell.
  Inbox inbox([](void*) {}, nullptr);
  do {
    if (join_queues(inbox, limit.deadline())) take_in(inbox.await_and_collect(&limit));
    leave_queues(inbox);
  } while (!has_chosen() && !limit.is_reached());
  for (CaseWaiter* waiter : waiters_) waiter->leave(waiter == chosen);
  return chosen;
}

// False if a case has refused, and may be ready.
bool Selection::join_queues(Inbox& inbox, const Deadline& deadline) noexcept {
  const Nanos now = steady_now();
  for (CaseWaiter* waiter : waiters_) {
    if (waiter->inbox == nullptr) {
      const Key key = waiter->queue();
      waiter->key = key;
      waiter->bucket.store(bucket_of(key.address()), kRelaxed);
      waiter->inbox = &inbox;
      waiter->parked_at = now;
      waiter->thread = this_thread_id();
      waiter->has_deadline = !deadline.is_never();
    }
    waiter->token = waiter->prepare();
    const auto validate = [waiter] { return waiter->validate(); };
    waiter->is_out_ = lot::enqueue(*waiter, validate, waiter->was_woken_) != lot::Place::kNone;
    if (!waiter->is_out_) return false;
  }
  return true;
}

void Selection::leave_queues(Inbox& inbox) noexcept {
  for (CaseWaiter* waiter : waiters_) {
    if (waiter->is_out_ && lot::withdraw(*waiter, [](const void*, bool) {})) {
      waiter->is_out_ = false;
    }
  }
  const auto is_out = [](const CaseWaiter* waiter) { return waiter->is_out_; };
  while (std::any_of(waiters_.begin(), waiters_.end(), is_out)) take_in(inbox.await_and_collect());
}

void Selection::take_in(Waiter* posted) noexcept {
  while (posted != nullptr) {
    auto* waiter = static_cast<CaseWaiter*>(posted);
    posted = posted->next;
    waiter->is_out_ = false;
    waiter->was_woken_ = true;
    waiter->on_wake(waiter->token);
    std::swap(waiters_.front(), *std::find(waiters_.begin(), waiters_.end(), waiter));
  }
}

}  // namespace parklot::internal
