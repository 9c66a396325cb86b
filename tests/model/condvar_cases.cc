// Condvar and CondvarAny.
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <stop_token>

#include "parklot/parking/internal/fence/state.h"
#include "parklot/platform/internal/cancellation.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

// The mutex has bucket 0.
template <typename Condition, std::uint32_t kSlot = 1>
struct Monitor : Locked<Mutex> {
  Condition& condition = make_in_bucket<Condition>(kSlot);
  Plain<bool> ready{false};

  void await() {
    std::unique_lock guard(lock);
    if (!ready) condition.wait(guard);
    check(ready, "a spurious wake-up");
    section.pass();
  }

  void announce(bool while_locked) {
    std::unique_lock guard(lock);
    ready = true;
    if (!while_locked) guard.unlock();
    condition.notify_all();
  }
};

// The mutex's flag starts hot, so notify_one moves its waiter. Under a cold flag it wakes it.
template <typename Scene>
struct Hot : Scene {
  Hot() { heat(&this->lock); }
};

// Shows that it does. A thread that has been moved has a pin before it runs.
template <bool kMoves>
struct MovesOrWakes : Monitor<Condvar> {
  static std::uint32_t pins() { return internal::fence_state().pins[0].latest(); }
  void run(int thread) {
    if (thread == 1) return await();
    let_others_run();
    check(pins() == 0, "an idle waiter holds a pin");
    const std::lock_guard guard(lock);
    ready = true;
    condition.notify_one();
    check(pins() == (kMoves ? 1 : 0), "the wrong number of pins was lent");
    check((heat_of(&lock) == internal::Heat::kCold) != kMoves, "notify_one changed the flag");
    let_others_run();
  }
};
constexpr Plan kInTurn{.preemptions = 0, .oddities = 0, .random = 0};
const Case<Hot<MovesOrWakes<true>>> moves("notify_one_moves", kInTurn);
const Case<MovesOrWakes<false>> wakes("notify_one_wakes", kInTurn);

template <typename Condition, bool kWhileLocked, std::uint32_t kSlot = 1>
struct Broadcasts : Monitor<Condition, kSlot> {
  void run(int thread) { thread == 0 ? this->announce(kWhileLocked) : this->await(); }
};
constexpr Plan kThree{.threads = 3, .oddities = 0};
const Case<Broadcasts<Condvar, true>> locked("notify_locked", {.preemptions = 3});
const Case<Broadcasts<Condvar, false>> unlocked("notify_unlocked", {.preemptions = 3});
const Case<Broadcasts<Condvar, true, 0>> all_locked("broadcast_locked_in_one_bucket", kThree);
const Case<Broadcasts<Condvar, false>> all_unlocked("broadcast_unlocked", {.threads = 3});
const Case<Broadcasts<Condvar, false>> crowd("broadcast_to_four",
                                             {.threads = 5, .exhaustive = false, .spins = true});
const Case<Broadcasts<CondvarAny, false>> any("any_broadcast", kThree);

// The notifier requeues onto a mutex that a third thread is unlocking.
struct RequeueAgainstUnlock : Monitor<Condvar> {
  void run(int thread) {
    if (thread == 0) return await();
    if (thread == 1) return announce(/*while_locked=*/false);
    pass();
  }
};
const Case<RequeueAgainstUnlock> requeue("requeue_against_unlock", {.threads = 3});

// A notification is counted exactly when a waiter reports it, wherever the timeout falls.
template <typename Condition>
struct TimeoutAgainstNotify : Monitor<Condition> {
  int counted = 0;
  int notified = 0;
  void run(int thread) {
    std::unique_lock guard(this->lock);
    if (thread == 0) {
      counted = this->condition.notify_one() ? 1 : 0;
    } else if (this->condition.wait_for(guard, kTimeout) == std::cv_status::no_timeout) {
      ++notified;
    }
    this->section.pass();
  }
  ~TimeoutAgainstNotify() { check(counted == notified, "the notifier and the waiters disagree"); }
};
constexpr Plan kTimed{.clock = Clock::kJumps};
const Case<TimeoutAgainstNotify<Condvar>> timeout("timeout_against_notify", kTimed);
const Case<Hot<TimeoutAgainstNotify<Condvar>>> timeout_hot("timeout_against_move", kTimed);
const Case<TimeoutAgainstNotify<CondvarAny>> any_timeout("any_timeout_against_notify", kTimed);

// Thread 0 notifies while it holds the mutex, and thread 2 tries to cool the flag at any moment.
// With `kTimed`, thread 1 may time out on either queue, and has been lent a pin only on the second.
template <bool kTimed, bool kAll>
struct NotifiesAgainstCooling : Hot<Monitor<Condvar>> {
  Cue is_waiting;
  void run(int thread) {
    if (thread == 1) {
      std::unique_lock guard(lock);
      is_waiting.give();
      kTimed ? static_cast<void>(condition.wait_for(guard, kTimeout)) : condition.wait(guard);
      return section.pass();
    }
    is_waiting.await_it();
    if (thread == 2) return try_cooling(&lock);
    const std::lock_guard guard(lock);
    kAll ? static_cast<void>(condition.notify_all()) : static_cast<void>(condition.notify_one());
    section.pass();
  }
};
constexpr Plan kCooling{.threads = 3, .oddities = 0, .random = 10'000};
const Case<NotifiesAgainstCooling<false, false>> one_cools("notify_one_against_cooling", kCooling);
const Case<NotifiesAgainstCooling<false, true>> all_cools("notify_all_against_cooling", kCooling);
const Case<NotifiesAgainstCooling<true, false>> timed_cools("timeout_against_cooling", kCooling);

// A broadcast wakes one thread as the designated waker, and moves the other. The first may find the
// mutex held and queue behind the second, whose pin then no longer keeps the flag hot for it.
struct WakerAgainstCooling : Hot<Monitor<Condvar>> {
  void run(int thread) {
    if (thread == 0) {
      let_others_run();
      announce(/*while_locked=*/false);
      const std::lock_guard guard(lock);
      return let_others_run();
    }
    std::unique_lock guard(lock);
    condition.wait(guard, [this]() -> bool { return ready; });
    try_cooling(&lock);
    section.pass();
  }
};
const Case<WakerAgainstCooling> waker_cools("waker_against_cooling",
                                            {.threads = 3, .preemptions = 1, .random = 10'000});

// Thread 1 may time out. The condition is freed right after notify_all, which may find nobody.
template <typename Condition>
struct FreedAfterNotify : Monitor<Condition> {
  void run(int thread) {
    if (thread == 0) {
      this->announce(/*while_locked=*/true);
      delete &this->condition;
    } else if (thread == 1) {
      std::unique_lock guard(this->lock);
      if (!this->ready) this->condition.wait_for(guard, kTimeout);
      this->section.pass();
    } else {
      this->await();
    }
  }
};
const Case<FreedAfterNotify<Condvar>> freed("freed", kTimed);
const Case<FreedAfterNotify<Condvar>> freed_two("freed_with_two_waiters", kThree);
const Case<FreedAfterNotify<CondvarAny>> any_freed("any_freed", kTimed);
const Case<FreedAfterNotify<CondvarAny>> any_freed_two("any_freed_with_two_waiters", kThree);

// Two notify_one calls must reach two waiters.
template <typename Condition>
struct OneEach : Monitor<Condition> {
  Plain<int> items{0};
  void run(int thread) {
    for (int item = 0; thread == 0 && item < 2; ++item) {
      std::unique_lock guard(this->lock);
      items = items + 1;
      guard.unlock();
      this->condition.notify_one();
    }
    if (thread == 0) return;
    std::unique_lock guard(this->lock);
    this->condition.wait(guard, [&] { return items != 0; });
    items = items - 1;
    guard.release()->unlock_fair();
  }
};
const Case<OneEach<Condvar>> one_each("one_each", kThree);
const Case<Hot<OneEach<Condvar>>> one_each_hot("one_each_hot", kThree);
const Case<OneEach<CondvarAny>> any_one_each("any_one_each", kThree);

// A stop ends thread 1's wait, and leaves thread 2 to the notification.
template <typename Condition>
struct Stops : Monitor<Condition> {
  std::stop_source source;
  void run(int thread) {
    if (thread == 0) {
      source.request_stop();
      let_others_run();
      check(stopped, "the stop did not end the wait");
      this->announce(/*while_locked=*/false);
    } else if (thread == 1) {
      std::unique_lock guard(this->lock);
      this->condition.wait(guard, source.get_token(), [] { return false; });
      stopped = true;
    } else {
      this->await();
    }
  }
  bool stopped = false;
};
const Case<Stops<Condvar>> stops("stop", kThree);
const Case<Stops<CondvarAny>> any_stops("any_stop", kThree);

// The last waiter's timeout lets the next one bring another mutex, while a notifier still has the
// old one in hand.
struct ChangesMutex : Monitor<Condvar> {
  void run(int thread) {
    if (thread == 0) return static_cast<void>(condition.notify_all());
    for (int round = 0; round < 2; ++round) {
      Mutex* mutex = &make_in_bucket<Mutex>(round);
      std::unique_lock guard(*mutex);
      condition.wait_for(guard, kTimeout);
      guard.unlock();
      delete mutex;
    }
  }
};
const Case<ChangesMutex> changes("changes_mutex", {.preemptions = 3});

// The condition is freed right after notify_all, but thread 1's stop callback stays registered
// until its wait returns. A stop that then finds nobody must not touch the condition.
template <typename Condition>
struct StopsAfterFree : Monitor<Condition> {
  std::stop_source source;
  void run(int thread) {
    if (thread == 0) {
      this->announce(/*while_locked=*/true);
      delete &this->condition;
    } else if (thread == 1) {
      std::unique_lock guard(this->lock);
      const auto is_ready = [this]() -> bool { return this->ready; };
      if (!is_ready()) this->condition.wait(guard, source.get_token(), is_ready);
    } else {
      source.request_stop();
    }
  }
};
const Case<StopsAfterFree<Condvar>> stops_freed("stop_after_free", {.threads = 3});
const Case<StopsAfterFree<CondvarAny>> any_stops_freed("any_stop_after_free", {.threads = 3});

// Under a hot flag the notification moves the waiter to the mutex's queue, where the stop must
// leave it alone.
struct StopsAfterAMove : StopsAfterFree<Condvar> {
  StopsAfterAMove() { heat(&lock); }
  void run(int thread) {
    if (thread != 0) return StopsAfterFree::run(thread);
    const std::lock_guard guard(lock);
    ready = true;
    condition.notify_one();
    delete &condition;
  }
};
const Case<StopsAfterAMove> stops_moved("stop_after_a_move", {.threads = 3});

// A stopped waiter counts as notified, so the condition may be freed once the request has returned.
template <typename Condition>
struct FreedAfterStop : Monitor<Condition> {
  std::stop_source source;
  Cue is_waiting;
  void run(int thread) {
    if (thread == 1) {
      std::unique_lock guard(this->lock);
      is_waiting.give();
      this->condition.wait(guard, source.get_token(), [] { return false; });
      return;
    }
    is_waiting.await_it();
    const std::lock_guard guard(this->lock);
    source.request_stop();
    check(!this->condition.notify_one(), "a notification went to a stopped waiter");
    delete &this->condition;
  }
};
const Case<FreedAfterStop<Condvar>> freed_stopped("freed_after_stop", {});
const Case<FreedAfterStop<CondvarAny>> any_freed_stopped("any_freed_after_stop", {});

// Two threads wait at once, each with a mutex of its own.
template <bool kAll>
struct TwoMutexes : Monitor<Condvar> {
  Mutex& other = make_in_bucket<Mutex>(1);
  Plain<bool> other_is_ready{false};
  void run(int thread) {
    if (thread == 1) {
      std::unique_lock guard(lock);
      condition.wait(guard, [this]() -> bool { return ready; });
    } else if (thread == 2) {
      std::unique_lock guard(other);
      condition.wait(guard, [this]() -> bool { return other_is_ready; });
    } else {
      const std::lock_guard first(lock);
      const std::lock_guard second(other);
      ready = true;
      other_is_ready = true;
      if (kAll) return static_cast<void>(condition.notify_all());
      condition.notify_one();
      condition.notify_one();
    }
  }
};
const Case<TwoMutexes<true>> two_all("two_mutexes", kThree);
const Case<TwoMutexes<false>> two_each("two_mutexes_one_each", kThree);
const Case<TwoMutexes<false>> two_each_hot("two_mutexes_one_each_hot",
                                           {.threads = 3, .oddities = 0, .fence = Fence::kMissing});

// The second mutex arrives while a notifier has the first in hand.
struct SecondMutexAgainstNotify : Monitor<Condvar> {
  Mutex& other = make_in_bucket<Mutex>(1);
  void run(int thread) {
    if (thread == 0) return announce(/*while_locked=*/true);
    if (thread == 1) return await();
    std::unique_lock guard(other);
    condition.wait_for(guard, kTimeout);
  }
};
const Case<SecondMutexAgainstNotify> second_mutex("second_mutex_against_notify", kThree);

// Thread 1's wait ends by an exception: from its lock's unlock(), or as if it were cancelled in its
// sleep. The one notification must then reach thread 2, which waits behind it.
struct Unwinding {};
bool cancels_thread_one = false;

template <typename Condition, bool kByCancellation>
struct LeavesByUnwinding : Monitor<Condition> {
  Cue first_is_queued;

  struct Refusing {
    LeavesByUnwinding* test;
    void lock() { test->lock.lock(); }
    void unlock() {
      test->lock.unlock();
      step();
      throw Unwinding{};
    }
  };

  LeavesByUnwinding() { cancels_thread_one = kByCancellation; }
  ~LeavesByUnwinding() { cancels_thread_one = false; }

  void run(int thread) {
    if (thread == 1) return wait_and_unwind();
    first_is_queued.await_it();
    std::unique_lock guard(this->lock);
    if (thread == 2) return this->condition.wait(guard, [this]() -> bool { return this->ready; });
    this->ready = true;
    this->condition.notify_one();
  }

  void wait_and_unwind() {
    std::unique_lock guard(this->lock);
    first_is_queued.give();
    try {
      if constexpr (kByCancellation) {
        this->condition.wait(guard);
        this->condition.notify_one();  // It was notified before it slept.
      } else {
        guard.release();
        Refusing refusing{this};
        this->condition.wait(refusing);
      }
    } catch (const Unwinding&) {  // NOLINT(bugprone-empty-catch)
    }
    if (kByCancellation) this->section.pass();
  }
};
const Case<LeavesByUnwinding<Condvar, true>> cancelled("cancelled", kThree);
const Case<Hot<LeavesByUnwinding<Condvar, true>>> cancelled_hot("cancelled_hot", kThree);
const Case<LeavesByUnwinding<CondvarAny, true>> any_cancelled("any_cancelled", kThree);
const Case<LeavesByUnwinding<CondvarAny, false>> any_throws("any_unlock_throws", kThree);

}  // namespace
}  // namespace parklot::model

void parklot::internal::sleep_cancellably(const Atomic<std::uint32_t>& word, std::uint32_t expected,
                                          Alarm alarm, void (*clean_up)(void*), void* argument) {
  if (!model::cancels_thread_one || model::current_thread != 1)
    return sleep_on(word, expected, alarm);
  clean_up(argument);
  throw model::Unwinding{};
}
