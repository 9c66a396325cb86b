#include "parklot/parking/internal/lot/inbox.h"

#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {

Inbox::Inbox(void (*ring)(void*), void* context) noexcept
    : ring_(ring), context_(context), fork_epoch_(fork_epoch()) {}

Inbox::~Inbox() {
  for (;;) {
    // Acquire: pairs with the release that is a waker's last touch.
    const std::uint32_t over = posts_over_.load(kAcquire);
    if (tsan::did_acquire(&posts_over_, (over & ~kWatched) == collected_)) return;
    // In a forked child the waker is gone.
    if (fork_epoch() != fork_epoch_) return;
    await_post_after(over);
  }
}

bool Inbox::post(Waiter& waiter) noexcept {
  tsan::will_release(&newest_);
  Waiter* older = newest_.load(kRelaxed);
  // Release: pairs with collect(), which then sees the token. Acquire: also pairs with collect().
  // The loop resets its doorbell before it collects, and our ring must come after that reset.
  do {
    waiter.next = older;
  } while (!newest_.compare_exchange_weak(older, &waiter, kAcqRel, kRelaxed));
  if (older == nullptr) ring_(context_);

  const auto* word = &posts_over_;
  tsan::will_release(word);
  std::uint32_t over = word->load(kRelaxed);
  while (
      !posts_over_.compare_exchange_weak(over, (over & ~kWatched) + kOnePost, kRelease, kRelaxed)) {
  }
  if ((over & kWatched) != 0) wake_one(word);
  return (over & kWatched) != 0;
}

Waiter* Inbox::collect() noexcept {
  Waiter* oldest = nullptr;
  for (Waiter* waiter = newest_.exchange(nullptr, kAcqRel); waiter != nullptr;) {
    Waiter* older = waiter->next;
    waiter->next = oldest;
    oldest = waiter;
    waiter = older;
    collected_ += kOnePost;
  }
  tsan::did_acquire(&newest_, oldest != nullptr);
  return oldest;
}

Waiter* Inbox::await_and_collect(WaitLimit* limit) noexcept {
  for (;;) {
    const std::uint32_t over = posts_over_.load(kAcquire);
    if (Waiter* waiters = collect()) return waiters;
    if (!await_post_after(over, limit)) return nullptr;
  }
}

bool Inbox::await_post_after(std::uint32_t seen, WaitLimit* limit) noexcept {
  const std::uint32_t watched = seen | kWatched;
  if (!posts_over_.compare_exchange_strong(seen, watched, kRelaxed, kRelaxed)) return true;
  if (limit != nullptr) {
    return limit->sleep(posts_over_, watched, DeadlineAccess::alarm(limit->deadline()));
  }
  sleep_on(posts_over_, watched, Alarm{});
  return true;
}

}  // namespace parklot::internal
