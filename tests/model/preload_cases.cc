// The preload's condition variable, and the two things that the lot has for the preload: parks that
// are abandoned, and wakes from a signal handler.
#include <cstdint>
#include <mutex>

#include "parklot/primitives/mutex.h"
#include "parklot/tests/model/locks.h"
#include "parklot/tools/preload/condition.h"
#include "parklot/tools/preload/mutex_access.h"

namespace parklot::model {
namespace {

using internal::Alarm;
using internal::MutexAccess;
using internal::Sleeper;
using internal::preload::Condition;
using internal::preload::ConditionWait;
using Outcome = ConditionWait::Outcome;

const auto sleep_as_usual = [](const Atomic<std::uint32_t>& word, std::uint32_t expected,
                               Alarm alarm) {
  if (alarm.clock != Alarm::kNone && alarm.time <= internal::steady_now()) return false;
  internal::sleep_on(word, expected, alarm);
  return true;
};

// Calls `wait(sleeper)`. At the first sleep, the others get to run, and then the thread calls
// `abandon(sleeper)` and unwinds. Returns whether that happened.
bool is_cancelled_in(auto wait, auto abandon) {
  struct Cancelled {};
  Sleeper* in_use = nullptr;
  const auto cancel = [&](const Atomic<std::uint32_t>&, std::uint32_t, Alarm) -> bool {
    let_others_run();
    abandon(*in_use);
    throw Cancelled{};
  };
  Sleeper sleeper{cancel};
  in_use = &sleeper;
  try {
    wait(sleeper);
    return false;
  } catch (const Cancelled&) {
    return true;
  }
}

// The mutex has bucket 0.
template <std::uint32_t kSlot = 1>
struct Monitor : Locked<Mutex> {
  Condition& condition = make_in_bucket<Condition>(kSlot);
  Plain<int> items{0};

  Outcome wait(Mutex& mutex, const Deadline& deadline = Deadline::never()) {
    Sleeper sleeper{sleep_as_usual};
    return ConditionWait(condition, mutex).run(Alarm::kSteady, deadline, sleeper);
  }

  void notify(bool all) {
    const Condition::State state = condition.state();
    if (state.is_ours() && state.may_have_waiters()) condition.notify(state, all);
  }

  void take() {
    const std::lock_guard guard(lock);
    while (items == 0) check(wait(lock) == Outcome::kNotified, "a wait without a deadline failed");
    items = items - 1;
    section.pass();
  }

  void add(int count, bool while_locked) {
    std::unique_lock guard(lock);
    items = items + count;
    if (!while_locked) guard.unlock();
    notify(/*all=*/count > 1);
    if (while_locked) let_others_run();
  }
};

constexpr Plan kThree{.threads = 3, .oddities = 0};
constexpr Plan kTimed{.clock = Clock::kJumps};

template <bool kWhileLocked>
struct Broadcasts : Monitor<> {
  void run(int thread) { thread == 0 ? add(2, kWhileLocked) : take(); }
};
const Case<Broadcasts<true>> locked("broadcast_locked", kThree);
const Case<Broadcasts<false>> unlocked("broadcast_unlocked", kThree);

struct OneEach : Monitor<> {
  void run(int thread) {
    if (thread != 0) return take();
    add(1, /*while_locked=*/false);
    add(1, /*while_locked=*/false);
  }
};
const Case<OneEach> one_each("one_each", kThree);

// Threads 1 and 2 wait with different mutexes.
struct TwoMutexes : Monitor<> {
  Mutex& second = make_in_bucket<Mutex>(0);
  Plain<bool> is_open{false};
  void run(int thread) {
    if (thread == 0) {
      const std::scoped_lock both(lock, second);
      is_open = true;
      return notify(/*all=*/true);
    }
    Mutex& own = thread == 1 ? lock : second;
    const std::lock_guard guard(own);
    while (!is_open) wait(own);
  }
  ~TwoMutexes() { check(second.try_lock(), "the second lock did not end free"); }
};
const Case<TwoMutexes> two_mutexes("two_mutexes", kThree);

// The waiter times out, and must not touch the freed condition.
struct FreedWithAWaiter : Monitor<> {
  void run(int thread) {
    const std::lock_guard guard(lock);
    if (thread == 0) {
      items = 1;
      delete &condition;
    } else if (items == 0) {
      check(wait(lock, Deadline::after(kTimeout)) == Outcome::kTimedOut, "a wake from nowhere");
    }
  }
};
const Case<FreedWithAWaiter> freed("freed_with_a_waiter", kTimed);

// Thread 1 may time out, but not after it has taken the notification that thread 2 needs.
struct TimeoutAgainstNotify : Monitor<> {
  void run(int thread) {
    if (thread == 0) return add(1, /*while_locked=*/true);
    if (thread == 2) return take();
    const std::lock_guard guard(lock);
    if (items == 0 && wait(lock, Deadline::after(kTimeout)) == Outcome::kNotified) notify(false);
  }
};
const Case<TimeoutAgainstNotify> timeout("timeout_against_notify",
                                         {.threads = 3, .preemptions = 1});

// The same for a cancellation.
template <bool kWhileLocked>
struct CancelAgainstNotify : Monitor<> {
  void run(int thread) {
    if (thread == 0) return add(1, kWhileLocked);
    if (thread == 2) return take();
    lock.lock();
    bool holds = true;
    if (items == 0) {
      ConditionWait wait(condition, lock);
      bool was_notified = true;
      is_cancelled_in([&](Sleeper& sleeper) { wait.run(Alarm::kSteady, {}, sleeper); },
                      [&](Sleeper& sleeper) {
                        was_notified = wait.is_relocking();
                        holds = wait.abandon(sleeper);
                      });
      if (was_notified) notify(/*all=*/false);
    }
    if (!holds) return;
    section.pass();
    lock.unlock();
  }
};
const Case<CancelAgainstNotify<true>> cancel_locked("cancel_against_notify_locked", kThree);
const Case<CancelAgainstNotify<false>> cancel_unlocked("cancel_against_notify_unlocked", kThree);

// Thread 0 gives the condition away, while one thread waits and another notifies. After that the
// word is glibc's, and nobody may write it or stay asleep.
struct GivenAway : Monitor<> {
  static constexpr std::uint64_t kGlibcs = 2;
  void run(int thread) {
    if (thread == 0) {
      condition.give_away([this] {
        check(condition.state().is_unused(), "glibc was given our word");
        reinterpret_cast<Atomic<std::uint64_t>&>(condition).store(kGlibcs, kRelaxed);
      });
    } else if (thread == 1) {
      const std::lock_guard guard(lock);
      while (wait(lock) != Outcome::kIsGlibcs) section.pass();
    } else {
      notify(/*all=*/false);
    }
  }
  ~GivenAway() { check(condition.state().word == kGlibcs, "glibc's word was changed"); }
};
const Case<GivenAway> given_away("given_away", kThree);

// Thread 1 is cancelled in the queue, perhaps with the duty or with the lock handed to it.
template <bool kIsFair>
struct AbandonsLock : Locked<Mutex> {
  AbandonsLock() { lock.lock(); }
  void run(int thread) {
    if (thread == 0) {
      let_others_run();
      return kIsFair ? lock.unlock_fair() : lock.unlock();
    }
    if (thread == 2) return pass();
    if (is_cancelled_in([&](Sleeper& sleeper) { MutexAccess::lock_slow(lock, {}, &sleeper); },
                        [&](Sleeper& sleeper) { MutexAccess::abandon(lock, sleeper); })) {
      return;
    }
    section.pass();
    lock.unlock();
  }
};
const Case<AbandonsLock<false>> abandons("abandons_lock", kThree);
const Case<AbandonsLock<true>> abandons_handed("abandons_handed_lock", kThree);

// Thread 0 unlocks as a signal handler does. With kInLot it is holding the bucket's lock meanwhile.
template <bool kInLot>
struct RousesMutex : Locked<Mutex> {
  RousesMutex() { lock.lock(); }
  void run(int thread) {
    if (thread != 0) return pass();
    if (!kInLot) return MutexAccess::unlock_and_rouse(lock);
    unpark_one(&lock, [this](UnparkResult) {
      MutexAccess::unlock_and_rouse(lock);
      return Token{0};
    });
  }
};
const Case<RousesMutex<false>> rouses("rouses_mutex", kThree);
const Case<RousesMutex<false>> rouses_one("rouses_one_waiter", {.preemptions = 3});
const Case<RousesMutex<true>> rouses_in_lot("rouses_mutex_from_the_lot", kThree);

// Thread 2 only keeps the bucket busy.
struct RousesCondition : Monitor<0> {
  void run(int thread) {
    if (thread == 1) return take();
    if (thread == 2) return static_cast<void>(unpark_one(&lock));
    lock.lock();
    items = 1;
    lock.unlock();
    if (condition.state().may_have_waiters()) internal::lot::rouse_locks(&condition);
  }
};
const Case<RousesCondition> rouses_condition("rouses_condition", {.threads = 3});

}  // namespace
}  // namespace parklot::model
