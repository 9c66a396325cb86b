// How a Semaphore's waiters are served.
//
// A release adds its permits and wakes one waiter for each. A running thread may take a permit
// first, and the woken one then rejoins the queue at the front, until it is starving
// (internal/fairness/lock_wait.h). A release that picks a starving waiter does not add that permit
// to the count, but hands it to the waiter.
//
// A release that cannot get the queue's lock (deferred_wake.h) only adds its permits. Whoever
// serves the deferred wake then takes one on behalf of each starving waiter, if no running thread
// has been quicker.
#include "parklot/primitives/semaphore.h"

#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"
#include "parklot/primitives/internal/fairness/lock_wait.h"

namespace parklot {

using internal::kAcqRel;
using internal::kRelaxed;

// A deferred wake picks one waiter for each permit that is there, and takes it for one that is
// starving.
FilterOp Semaphore::Waiting::take_if_permitted(WakeTest& self, const void* semaphore,
                                               std::size_t& woken) noexcept {
  auto& waiter = static_cast<Waiting&>(self);
  auto& pool = *const_cast<Semaphore*>(static_cast<const Semaphore*>(semaphore));
  if (woken >= pool.state_.load(kRelaxed) / kPermit) return FilterOp::kStop;
  waiter.has_permit =
      waiter.is_starving && internal::tsan::did_acquire(&pool.state_, pool.try_acquire());
  if (!waiter.has_permit) ++woken;
  return FilterOp::kUnpark;
}

// One thread's wait in the queue, for queue_for_lock().
class Semaphore::Wait : public internal::LockWait {
 public:
  explicit Wait(Semaphore& semaphore) noexcept : semaphore_(&semaphore) {}

  [[nodiscard]] Key queue() const noexcept { return semaphore_->key(); }
  bool mark(bool /*is_starving*/) noexcept { return semaphore_->mark_if_empty(); }
  [[nodiscard]] bool on_wake(Token /*wake*/) const noexcept { return self_.has_permit; }

  bool try_take() noexcept {
    return internal::tsan::did_acquire(&semaphore_->state_, semaphore_->try_acquire());
  }

  Token token(Token wish) noexcept {
    self_.is_starving = wish != internal::request::kWake;
    return self_.token();
  }

 private:
  Semaphore* semaphore_;
  Waiting self_;
};

bool Semaphore::acquire_slow(const Deadline& deadline, internal::Sleeper* sleeper) noexcept {
  if (deadline.expired()) return false;
  Wait wait(*this);
  return spin_briefly([&] { return wait.try_take(); }) ||
         internal::queue_for_lock(wait, deadline, sleeper);
}

// Adding the permits is our last touch of the semaphore, because whoever takes one may free it.
void Semaphore::release_and_wake(std::ptrdiff_t permits) noexcept {
  const Key queue = key();
  const auto add = [this](std::ptrdiff_t count, std::uint32_t cleared) {
    std::uint32_t state = state_.load(kRelaxed);
    // Release: pairs with the acquire in try_acquire(). Acquire: see lot::defer_wake().
    while (!state_.compare_exchange_weak(state, plus(state & ~cleared, count), kAcqRel, kRelaxed)) {
    }
  };
  std::ptrdiff_t wakes = permits;
  const auto pick = [&](Token token, internal::Priority) {
    if (wakes-- <= 0) return FilterOp::kStop;
    auto& waiter = Waiting::of<Waiting>(token);
    if (waiter.is_starving) {
      waiter.has_permit = true;
      --permits;
    }
    return FilterOp::kUnpark;
  };
  const auto finish = [&](UnparkResult result) { add(permits, result.more_waiters ? 0 : kParked); };
  internal::tsan::will_release(&state_);
  if (internal::lot::try_unpark(queue, pick, finish)) return;
  add(permits, 0);
  internal::lot::defer_wake(queue.address());
}

}  // namespace parklot
