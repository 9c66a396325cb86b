// Every asynchronous wait behind one interface, so that each test covers them all.
#ifndef PARKLOT_TESTS_PARKING_ASYNC_SUBJECTS_H_
#define PARKLOT_TESTS_PARKING_ASYNC_SUBJECTS_H_

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <type_traits>
#include <utility>

#include "gtest/gtest.h"
#include "parklot/parking/async_port.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/tests/parking/async/loop.h"

namespace parklot::test {

enum class Form { kCallback, kCoroutine };

// A wait that has been started. Destroying it destroys the wait, or the coroutine that holds it.
struct Started {
  internal::AsyncOperation* wait = nullptr;
  int reports = 0;
  bool took = false;
  std::function<void()> on_take;
  std::shared_ptr<void> storage;
  std::optional<Task> task;
};

// One lock, permit, item, cell or wake, which is withheld until release(). Whoever gets it gives it
// back, so it passes down the queue unless somebody loses it.
class Subject {
 public:
  virtual ~Subject() = default;
  virtual void release() = 0;
  // Blocks the thread until it has it, calls `on_take`, and gives it back.
  virtual void pass(const std::function<void()>& on_take) = 0;
  // Whether it is there, and only once.
  virtual bool is_free() = 0;
  virtual std::unique_ptr<Started> start(AsyncPort& port, Form form,
                                         const AsyncOptions& options = {}) = 0;
};

// `Derived` has make(port, options), which gives the wait, and took(result, on_take).
template <typename Derived>
class SubjectOf : public Subject {  // NOLINT(bugprone-crtp-constructor-accessibility)
 public:
  std::unique_ptr<Started> start(AsyncPort& port, Form form, const AsyncOptions& options) final {
    auto started = std::make_unique<Started>();
    if (form == Form::kCoroutine) {
      started->task.emplace(wait_in_coroutine(port, options, *started));
      return started;
    }
    using Wait = decltype(self().make(port, options));
    const std::shared_ptr<Wait> wait(new Wait(self().make(port, options)));
    started->storage = wait;
    started->wait = wait.get();
    wait->start([this, to = started.get()](auto result) { this->report(*to, std::move(result)); });
    return started;
  }

 private:
  Derived& self() { return static_cast<Derived&>(*this); }

  Task wait_in_coroutine(AsyncPort& port, const AsyncOptions& options, Started& to) {
    auto wait = self().make(port, options);
    to.wait = &wait;
    report(to, co_await wait);
    co_await std::suspend_always{};  // Keeps the wait for its status().
  }

  template <typename Result>
  void report(Started& to, Result result) {
    ++to.reports;
    self().took(std::move(result), [&to] {
      to.took = true;
      if (to.on_take) to.on_take();
    });
  }
};

using OnTake = const std::function<void()>&;

// With `hands_off`, the first waiter is given the lock itself. Otherwise it gets only a wake, as
// the designated waker of those behind it.
class MutexSubject final : public SubjectOf<MutexSubject> {
 public:
  explicit MutexSubject(bool hands_off) PARKLOT_NO_THREAD_SAFETY_ANALYSIS : hands_off_(hands_off) {
    mutex_.lock();
  }
  void release() override PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    hands_off_ ? mutex_.unlock_fair() : mutex_.unlock();
  }
  void pass(OnTake on_take) override { took(std::unique_lock(mutex_), on_take); }
  bool is_free() override { return !mutex_.is_locked(); }
  AsyncLock make(AsyncPort& port, const AsyncOptions& options) { return {port, mutex_, options}; }
  static void took(std::unique_lock<Mutex> lock, OnTake on_take) {
    if (!lock) return;
    EXPECT_TRUE(lock.mutex()->is_locked());
    on_take();
  }

 private:
  Mutex mutex_;
  bool hands_off_;
};

// The wait reads or writes a Guarded. Threads write it.
template <bool kWrites>
class RwLockSubject final : public SubjectOf<RwLockSubject<kWrites>> {
  using Target = Guarded<int, RwLock>;
  using Wait = std::conditional_t<kWrites, AsyncUniqueLock<Target>, AsyncSharedLock<Target>>;

 public:
  explicit RwLockSubject(bool hands_off) PARKLOT_NO_THREAD_SAFETY_ANALYSIS : hands_off_(hands_off) {
    lock_->lock();
  }
  void release() override PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    hands_off_ ? lock_->unlock_fair() : lock_->unlock();
  }
  void pass(OnTake on_take) override { took(value_.write(), on_take); }
  bool is_free() override { return !lock_->is_locked(); }
  Wait make(AsyncPort& port, const AsyncOptions& options) { return {port, value_, options}; }
  void took(auto guard, OnTake on_take) {
    if (!guard) return;
    value_.assert_read_held();
    on_take();
  }

 private:
  Target value_;
  RwLock* lock_ = value_.write().mutex();
  bool hands_off_;
};

class SemaphoreSubject final : public SubjectOf<SemaphoreSubject> {
 public:
  void release() override { semaphore_.release(); }
  void pass(OnTake on_take) override {
    semaphore_.acquire();
    took(true, on_take);
  }
  bool is_free() override { return semaphore_.try_acquire() && !semaphore_.try_acquire(); }
  AsyncAcquire make(AsyncPort& port, const AsyncOptions& options) {
    return {port, semaphore_, options};
  }
  void took(bool acquired, OnTake on_take) {
    if (!acquired) return;
    on_take();
    release();
  }

 private:
  Semaphore semaphore_;
};

class EventSubject final : public SubjectOf<EventSubject> {
 public:
  void release() override { event_.set(); }
  void pass(OnTake on_take) override {
    event_.wait();
    on_take();
  }
  bool is_free() override { return event_.is_set(); }
  AsyncEventWait make(AsyncPort& port, const AsyncOptions& options) {
    return {port, event_, options};
  }
  static void took(bool was_set, OnTake on_take) {
    if (was_set) on_take();
  }

 private:
  Event event_;
};

template <typename Queue>
class PopSubject final : public SubjectOf<PopSubject<Queue>> {
 public:
  void release() override { queue_.push(7); }
  void pass(OnTake on_take) override { took(queue_.pop(), on_take); }
  bool is_free() override { return queue_.try_pop() == 7 && queue_.empty(); }
  AsyncPop<Queue> make(AsyncPort& port, const AsyncOptions& options) {
    return {port, queue_, options};
  }
  void took(std::optional<int> item, OnTake on_take) {
    if (!item) return;
    on_take();
    queue_.push(*item);
  }

 private:
  Queue queue_{2};
};

template <typename Queue>
class PushSubject final : public SubjectOf<PushSubject<Queue>> {
 public:
  PushSubject() { queue_.push(7); }
  void release() override { EXPECT_TRUE(queue_.try_pop() == 7); }
  void pass(OnTake on_take) override { took(queue_.push(7), on_take); }
  bool is_free() override { return queue_.empty(); }
  AsyncPush<Queue> make(AsyncPort& port, const AsyncOptions& options) {
    return {port, queue_, item_, options};
  }
  void took(bool pushed, OnTake on_take) {
    if (!pushed) return;
    on_take();
    release();
  }

 private:
  Queue queue_{1};
  int item_ = 7;
};

class ParkSubject final : public SubjectOf<ParkSubject> {
 public:
  void release() override {
    unpark_one(this, [this](UnparkResult) {
      is_open_ = true;
      return Token{7};
    });
  }
  void pass(OnTake on_take) override {
    took(park(this, [this] { return !is_open_; }), on_take);
  }
  bool is_free() override { return is_open_; }
  AsyncPark make(AsyncPort& port, const AsyncOptions& options) {
    return {port, this, [this] { return !is_open_; }, options};
  }
  void took(ParkResult result, OnTake on_take) {
    EXPECT_EQ(result.token, result ? 7U : 0U);
    if (result.status != ParkStatus::kTimedOut) on_take();
    if (result) release();
  }

 private:
  bool is_open_ = false;  // Under the queue's lock.
};

// Calls `test` with a new subject of each kind, for each form.
inline void for_each_wait(const std::function<void(Subject&, Form)>& test) {
  for (const Form form : {Form::kCallback, Form::kCoroutine}) {
    SCOPED_TRACE(form == Form::kCallback ? "callback" : "coroutine");
    const auto run = [&](const char* name, Subject&& subject) {
      SCOPED_TRACE(name);
      test(subject, form);
      EXPECT_TRUE(subject.is_free());
      EXPECT_EQ(queued(), 0U);
    };
    run("lock", MutexSubject(/*hands_off=*/false));
    run("lock, handed off", MutexSubject(/*hands_off=*/true));
    run("write", RwLockSubject<true>(/*hands_off=*/false));
    run("write, admitted", RwLockSubject<true>(/*hands_off=*/true));
    run("read", RwLockSubject<false>(/*hands_off=*/false));
    run("read, admitted", RwLockSubject<false>(/*hands_off=*/true));
    run("acquire", SemaphoreSubject());
    run("event", EventSubject());
    run("pop", PopSubject<RingQueue<int>>());
    run("push", PushSubject<RingQueue<int>>());
    run("compact pop", PopSubject<CompactRingQueue<int>>());
    run("compact push", PushSubject<CompactRingQueue<int>>());
    run("park", ParkSubject());
  }
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PARKING_ASYNC_SUBJECTS_H_
