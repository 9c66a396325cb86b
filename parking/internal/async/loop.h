// How an event loop waits in the parking lot. This is the part that does not depend on the OS.
// async_port.h and primitives/async_waits.h are the interface.
//
// An event loop's thread must not sleep on one lock, but its waits should queue beside ordinary
// threads and be woken by the same unlocks. So each wait, an AsyncOperation, is a Waiter without a
// thread. It joins a queue as any other does. A waker that picks it does not signal it, but posts
// it to the loop's inbox (inbox.h) and rings the loop's doorbell, which makes the loop call
// dispatch().
//
// A thread would run `while (!attempt()) park(validate)`. An operation runs the same loop in steps,
// and between them it is in one of two lists of its AsyncLoop:
//
//   parked   It is in a queue of the lot, or a waker has picked it and it is on its way through
//            the inbox. dispatch() moves those in the inbox to the ready list.
//   ready    dispatch() will give it a step. The step ends it if it has been cancelled, or else if
//            attempt() succeeds, or else if its deadline has passed. Otherwise it parks again. If
//            validate() refuses that, it stays ready.
//
// A deadline or cancel() takes the operation out of its queue and makes it ready. If a waker has
// picked it first, it is left to arrive through the inbox. A stop request may come from any thread,
// which must not touch the lists, so that thread takes the operation out and posts it as a waker
// would. Apart from wakes and stop requests, everything here happens on the loop's thread.
//
// An operation takes its lock or its item only in the step that also reports to the user. So one
// that ends early has taken nothing. But it may have used up a wake that another waiter needs, have
// been handed a lock, or have shut an RwLock's gate. leave() passes those on.
//
// A coroutine's operation that can finish at once skips all this, as long as the loop's budget
// lasts (budget.h).
//
// An operation may not be destroyed while a waker has a pointer to it. So its destructor calls
// abandon(), which blocks, briefly, if a waker has picked it and has not yet posted it.
#ifndef PARKLOT_PARKING_INTERNAL_ASYNC_LOOP_H_
#define PARKLOT_PARKING_INTERNAL_ASYNC_LOOP_H_

#include "parklot/platform/internal/config.h"

// After config.h, so that <coroutine> is not the first to complain of an older standard.
#include <array>
#include <coroutine>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <utility>

#include "parklot/parking/async_options.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/async/budget.h"
#include "parklot/parking/internal/async/callback.h"
#include "parklot/parking/internal/lot/inbox.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/stop_token.h"

namespace parklot::internal {

class AsyncLoop;

// A node of a circular list, which is alone in its own when unlinked.
class ListLink {
 public:
  ListLink() noexcept = default;
  ListLink(const ListLink&) = delete;
  ListLink& operator=(const ListLink&) = delete;

  [[nodiscard]] ListLink* first() const noexcept { return next_ == this ? nullptr : next_; }

  [[nodiscard]] std::size_t count_others() const noexcept {
    std::size_t count = 0;
    for (const ListLink* link = next_; link != this; link = link->next_) ++count;
    return count;
  }

  void unlink() noexcept {
    previous_->next_ = next_;
    next_->previous_ = previous_;
    next_ = previous_ = this;
  }

  void move_to_end_of(ListLink& list) noexcept {
    unlink();
    next_ = &list;
    previous_ = std::exchange(list.previous_, this);
    previous_->next_ = this;
  }

 private:
  ListLink* next_ = this;
  ListLink* previous_ = this;
};

// One wait. Each kind of wait supplies the virtual functions.
class PARKLOT_INTERNAL_API AsyncOperation : private Waiter, private ListLink {
 public:
  [[nodiscard]] AsyncStatus status() const noexcept { return status_; }

  // Makes a pending wait end as cancelled, when the loop next dispatches. On the loop's thread
  // only.
  void cancel() noexcept;

 protected:
  AsyncOperation(AsyncLoop& loop, Key queue, const AsyncOptions& options) noexcept
      : AsyncOperation(loop, queue, options, watch_stop) {}
  ~AsyncOperation() = default;

  // The first try of a coroutine, which need not suspend if it works.
  bool finish_at_once() noexcept;
  void begin() noexcept;
  // Ends a pending wait without reporting. The destructor of each final class must call it.
  void abandon() noexcept;
  // The queue that the last wake came from, which a requeue may have changed.
  [[nodiscard]] Key last_queue() const noexcept { return key; }
  // Replaces the queue that the constructor was given, before the wait has begun.
  void set_first_queue(Key queue) noexcept;
  // For prepare(): the queue to join.
  void choose_queue(Key queue) noexcept {
    if (queue != last_queue()) lot::change_key(*this, queue);
  }

  // A wake has come with this token.
  virtual void on_wake(Token wake) noexcept = 0;
  // Tries to finish.
  virtual bool attempt() noexcept = 0;
  // Before each park. Returns the park token.
  virtual Token prepare() noexcept { return 0; }
  // Under the queue's lock: whether to park.
  virtual bool validate() noexcept = 0;
  // After each park, and again whenever its last result has passed. Zero means no further call.
  virtual Nanos tick() noexcept { return 0; }
  // Whether a wait that begins after its deadline makes its one try with validate() instead of
  // attempt(), as AsyncPark does.
  [[nodiscard]] virtual bool tries_by_validating() const noexcept { return false; }
  // The wait is over. Passes on whatever it was woken for and has not used.
  virtual void leave(bool done) noexcept = 0;
  // Tells the user, who may destroy the operation.
  virtual void report() noexcept = 0;

 private:
  friend class AsyncLoop;
  using Timers = std::multimap<Nanos, AsyncOperation*>;

  struct PARKLOT_INTERNAL_API OnStop {
    AsyncOperation* operation;
    void operator()() const noexcept;
  };

  // Registers the stop callback, or removes it. loop.cc calls this function through a
  // pointer, so that it is compiled only with the user's code. ThreadSanitizer then sees the
  // standard library's atomics, even if parklot was built without the sanitizer.
  using WatchStop = void (*)(AsyncOperation&, bool on);
  static void watch_stop(AsyncOperation& self, bool on) noexcept {
    if (on) {
      self.on_stop_.emplace(self.stop_, OnStop{&self});
    } else {
      self.on_stop_.reset();
      // Acquire: pairs with request_stop(), so that a cancelled wait sees what was done before it.
      static_cast<void>(self.stop_.stop_requested());
    }
  }

  AsyncOperation(AsyncLoop& loop, Key queue, const AsyncOptions& options, WatchStop watch) noexcept;

  void park_or_get_ready() noexcept;
  void get_ready() noexcept;
  void leave_queue() noexcept;
  void step() noexcept;
  void end(AsyncStatus status) noexcept;

  AsyncLoop* loop_;
  Deadline deadline_;
  StopToken stop_;
  WatchStop watch_stop_;
  AsyncStatus status_ = AsyncStatus::kNotStarted;
  bool is_parked_ = false;  // Which of the loop's two lists it is in.
  bool was_woken_ = false;
  bool is_cancelled_ = false;
  bool has_expired_ = false;
  Plain<bool> withdrawn_by_stop_{false};
  Timers* timers_ = nullptr;
  Timers::iterator timer_;
  std::optional<StopCallback<OnStop>> on_stop_;
};

// The two ways to use an operation. `Derived` provides `Result result()`.
template <typename Derived, typename Result>
class Awaitable : public AsyncOperation {
 public:
  // The callback form. `on_end(Result)` is called once, from the port's dispatch and never from
  // here. It may destroy the operation, and must not throw.
  void start(Callback<void(Result)> on_end) noexcept {
    if (!on_end) fatal("an asynchronous wait was started without a callback");
    begin();
    on_end_ = std::move(on_end);
  }

  // The coroutine form: co_await gives the Result, on the loop's thread.
  bool await_ready() noexcept { return finish_at_once(); }

  void await_suspend(std::coroutine_handle<> coroutine) noexcept {
    begin();
    coroutine_ = coroutine;
  }

  // It throws only what moving a queue's item has thrown.
  Result await_resume() { return static_cast<Derived*>(this)->result(); }

  class WithStatus {
   public:
    explicit WithStatus(Awaitable& wait) noexcept : wait_(&wait) {}
    bool await_ready() noexcept { return wait_->await_ready(); }
    void await_suspend(std::coroutine_handle<> coroutine) noexcept {
      wait_->await_suspend(coroutine);
    }
    AsyncOutcome<Result> await_resume() { return {wait_->await_resume(), wait_->status()}; }

   private:
    Awaitable* wait_;
  };

  // To be awaited instead of the operation. It gives the status too.
  [[nodiscard]] WithStatus with_status() noexcept PARKLOT_INTERNAL_LIFETIME_BOUND {
    return WithStatus(*this);
  }

 private:
  friend Derived;

  Awaitable(AsyncLoop& loop, Key queue, const AsyncOptions& options) noexcept
      : AsyncOperation(loop, queue, options) {}
  ~Awaitable() = default;

  void report() noexcept final {
    if (coroutine_) {
      coroutine_.resume();
    } else {
      std::exchange(on_end_, nullptr)(await_resume());
    }
  }

  Callback<void(Result)> on_end_;
  std::coroutine_handle<> coroutine_;
};

// How to get the user's event loop to call dispatch(). AsyncPort implements it with a Bell.
class Doorbell {
 public:
  // From any thread: dispatch() must run soon.
  virtual void ring() noexcept = 0;
  // dispatch() must run no later than `alarm`. It may run sooner, and must then set the alarm
  // again.
  virtual void set_alarm(Alarm alarm) noexcept = 0;

 protected:
  ~Doorbell() = default;
};

// All the waits of one thread.
class PARKLOT_INTERNAL_API AsyncLoop {
 public:
  explicit AsyncLoop(Doorbell& doorbell) noexcept;
  AsyncLoop(const AsyncLoop&) = delete;
  AsyncLoop& operator=(const AsyncLoop&) = delete;

  // Ends the pending waits as cancelled, without reporting to anyone.
  ~AsyncLoop();

  // Carries on every wait that has been woken, cancelled or has run out of time.
  void dispatch() noexcept;

  // Says that the loop has had its thread back, although there was nothing to dispatch.
  void refill_budget() noexcept { budget_.refill(); }

  // Cancels every pending wait.
  void cancel_all() noexcept;

  [[nodiscard]] std::size_t pending() const noexcept { return pending_; }

 private:
  friend class AsyncOperation;

  static AsyncOperation* first_of(const ListLink& list) noexcept;
  void take_in(Waiter* posted) noexcept;
  void set_timer(AsyncOperation& operation, Nanos tick) noexcept;
  void expire(Alarm::Clock clock) noexcept;
  AsyncOperation::Timers& timers_of(Alarm::Clock clock) noexcept;

  Doorbell* doorbell_;
  Inbox inbox_;
  ListLink parked_;
  ListLink ready_;
  std::array<AsyncOperation::Timers, 2> timers_;  // Steady and wall.
  Budget budget_;
  std::size_t pending_ = 0;
  bool is_dispatching_ = false;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_ASYNC_LOOP_H_
