// Waiting for parklot's primitives from an event loop. `port` is the loop's AsyncPort.
//
// Each class is one wait, used once, on the loop's thread, in one of two ways:
//
//   std::unique_lock lock = co_await parklot::AsyncLock(port, mutex);
//
//   wait.emplace(port, mutex);  // A std::optional<AsyncLock> that lives until the callback.
//   wait->start([](std::unique_lock<parklot::Mutex> lock) { ... });
//
// Besides its constructor, each class has these members. Result is the type that its comment names.
//
//   co_await wait                Gives the Result. Does not suspend if it can finish at once,
//                                unless a stop has already been requested, which cancels it.
//   void start(on_end)           Calls `void on_end(Result)` once, from the port's handle() or
//                                dispatch() and never from start(). The callback may destroy the
//                                wait, and must not throw.
//   void cancel()                Makes a pending wait end as cancelled when the loop next runs.
//   AsyncStatus status() const   Whether and how the wait has ended.
//   The destructor               Withdraws a pending wait, and tells nobody. If another thread
//                                is just waking the wait, it blocks until that is done.
//
// AsyncOptions gives a wait a deadline or a stop_token. A wait that does not succeed takes nothing,
// and passes on any wake or lock that it was handed. The primitive must outlive the wait.
#ifndef PARKLOT_PRIMITIVES_ASYNC_WAITS_H_
#define PARKLOT_PRIMITIVES_ASYNC_WAITS_H_

#include <memory>
#include <mutex>
#include <optional>
#include <utility>

#include "parklot/parking/async_options.h"
#include "parklot/parking/internal/async/loop.h"
#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/lock_events.h"
#include "parklot/parking/internal/patience.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/semaphore.h"

namespace parklot {

// Locks a Mutex. The result is a std::unique_lock, which owns it unless the wait timed out or was
// cancelled.
class PARKLOT_INTERNAL_API AsyncLock final
    : public internal::Awaitable<AsyncLock, std::unique_lock<Mutex>> {
 public:
  AsyncLock(internal::AsyncLoop& port, Mutex& mutex, const AsyncOptions& options = {}) noexcept
      : Awaitable(port, Mutex::key(&mutex), options), mutex_(&mutex) {}
  ~AsyncLock() { abandon(); }

 private:
  friend Awaitable;

  void on_wake(Token wake) noexcept override;
  bool attempt() noexcept override;
  Token prepare() noexcept override;
  bool validate() noexcept override;
  void leave(bool done) noexcept override;

  std::unique_lock<Mutex> result() noexcept {
    if (!internal::events::after_try_lock(Mutex::key(mutex_), status() == AsyncStatus::kDone))
      return {};
    return {*mutex_, std::adopt_lock};
  }

  Mutex* mutex_;
  std::optional<internal::HeatPin> pin_;
  internal::Patience patience_;
  Token wake_ = Mutex::kRetry;
  bool has_lost_ = false;
  bool is_overdue_ = false;
};

// Takes a permit from a Semaphore. The result is whether it did.
class PARKLOT_INTERNAL_API AsyncAcquire final : public internal::Awaitable<AsyncAcquire, bool> {
 public:
  AsyncAcquire(internal::AsyncLoop& port, Semaphore& semaphore,
               const AsyncOptions& options = {}) noexcept
      : Awaitable(port, semaphore.key(), options), semaphore_(&semaphore) {}
  ~AsyncAcquire() { abandon(); }

 private:
  friend Awaitable;

  void on_wake(Token /*wake*/) noexcept override { was_woken_ = true; }
  bool attempt() noexcept override { return semaphore_->try_acquire(); }
  bool validate() noexcept override { return semaphore_->mark_if_empty(); }

  void leave(bool done) noexcept override {
    if (was_woken_ && !done) unpark_one(semaphore_->key());
  }

  [[nodiscard]] bool result() const noexcept { return status() == AsyncStatus::kDone; }

  Semaphore* semaphore_;
  bool was_woken_ = false;
};

// Waits for an Event. The result is whether it was set.
class PARKLOT_INTERNAL_API AsyncEventWait final : public internal::Awaitable<AsyncEventWait, bool> {
 public:
  AsyncEventWait(internal::AsyncLoop& port, const Event& event,
                 const AsyncOptions& options = {}) noexcept
      : Awaitable(port, event.key(), options), event_(&event) {}
  ~AsyncEventWait() { abandon(); }

 private:
  friend Awaitable;

  void on_wake(Token /*wake*/) noexcept override { was_set_ = true; }
  bool attempt() noexcept override { return was_set_ || event_->is_set(); }

  bool validate() noexcept override {
    was_set_ = !event_->mark_if_unset();
    return !was_set_;
  }

  void leave(bool /*done*/) noexcept override {}
  [[nodiscard]] bool result() const noexcept { return status() == AsyncStatus::kDone; }

  const Event* event_;
  bool was_set_ = false;
};

// Pops from a RingQueue or a CompactRingQueue. The result is a std::optional of the item. It is
// empty if the wait timed out or was cancelled. It is also empty, but with the status kDone, if the
// queue is closed and has no more items.
template <typename Queue>
class AsyncPop final
    : public internal::Awaitable<AsyncPop<Queue>, std::optional<typename Queue::value_type>> {
  using T = typename Queue::value_type;
  using Base = internal::Awaitable<AsyncPop, std::optional<T>>;
  PARKLOT_INTERNAL_HIDDEN static constexpr auto kSide = internal::RingSleepers::kConsumers;

 public:
  AsyncPop(internal::AsyncLoop& port, Queue& queue, const AsyncOptions& options = {}) noexcept
      : Base(port, queue.ring().sleepers().key(kSide), options),
        queue_(&queue),
        sleeper_(queue.ring().sleepers(), kSide) {}
  ~AsyncPop() { this->abandon(); }

 private:
  friend Base;

  auto outlook() noexcept {
    return [this] { return queue_->ring().pop_outlook(); };
  }

  void on_wake(Token wake) noexcept override { sleeper_.on_wake(wake); }
  bool attempt() noexcept override { return queue_->pop_or_find_drained(item_); }
  Token prepare() noexcept override { return sleeper_.prepare(); }
  bool validate() noexcept override { return sleeper_.validate(outlook()); }
  void leave(bool /*done*/) noexcept override { sleeper_.leave(outlook()); }
  std::optional<T> result() noexcept { return std::move(item_); }

  Queue* queue_;
  internal::RingSleepers::Sleeper sleeper_;
  std::optional<T> item_;
};

// Pushes to a RingQueue or a CompactRingQueue. The result is false if the wait timed out or was
// cancelled. It is also false, but with the status kDone, if the queue is closed. `item` must
// outlive the wait, and is moved from only if the result is true.
template <typename Queue>
class AsyncPush final : public internal::Awaitable<AsyncPush<Queue>, bool> {
  using T = typename Queue::value_type;
  using Base = internal::Awaitable<AsyncPush, bool>;
  PARKLOT_INTERNAL_HIDDEN static constexpr auto kSide = internal::RingSleepers::kProducers;

 public:
  // An lvalue, so that a temporary cannot be left dangling, and a refused item is still the
  // caller's.
  AsyncPush(internal::AsyncLoop& port, Queue& queue, T& item,
            const AsyncOptions& options = {}) noexcept
      : Base(port, queue.ring().sleepers().key(kSide), options),
        queue_(&queue),
        item_(std::addressof(item)),
        sleeper_(queue.ring().sleepers(), kSide) {}
  ~AsyncPush() { this->abandon(); }

 private:
  friend Base;

  auto outlook() noexcept {
    return [this] { return queue_->ring().push_outlook(); };
  }

  bool attempt() noexcept override {
    pushed_ = queue_->try_emplace(std::move(*item_));
    return pushed_ || queue_->is_closed();
  }

  void on_wake(Token wake) noexcept override { sleeper_.on_wake(wake); }
  Token prepare() noexcept override { return sleeper_.prepare(); }
  bool validate() noexcept override { return sleeper_.validate(outlook()); }
  void leave(bool /*done*/) noexcept override { sleeper_.leave(outlook()); }
  [[nodiscard]] bool result() const noexcept { return pushed_; }

  Queue* queue_;
  T* item_;
  internal::RingSleepers::Sleeper sleeper_;
  bool pushed_ = false;
};

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_ASYNC_WAITS_H_
