// Mutex::lock_when and Mutex::await.
#include <mutex>
#include <stop_token>
#include <utility>

#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

// A level that threads wait to see reached. Only an unlock can end their wait.
struct Level : Locked<Mutex> {
  Plain<int> level{0};

  // It may be preempted, as a survey may.
  auto at_least(int wanted) {
    return [this, wanted] {
      step();
      return level >= wanted;
    };
  }

  void leave(int wanted) {
    check(level >= wanted, "a wait ended with its condition false");
    section.pass();
    lock.unlock();
  }

  void pass_at(int wanted) {
    lock.lock_when(at_least(wanted));
    leave(wanted);
  }

  void pass_or_give_up_at(int wanted) {
    if (lock.lock_when_for(at_least(wanted), kTimeout)) leave(wanted);
  }

  void raise(bool is_fair = false) {
    lock.lock();
    level = level + 1;
    is_fair ? lock.unlock_fair() : lock.unlock();
  }
};

constexpr Plan kThree{.threads = 3, .oddities = 0, .random = 5'000};
constexpr Plan kFourAtRandom{.threads = 4, .exhaustive = false, .random = 40'000};

// One unlock makes every condition true, and wakes only one thread.
template <bool kFair = false>
struct Opens : Level {
  void run(int thread) { thread == 0 ? raise(kFair) : pass_at(1); }
};
const Case<Opens<>> one("one_watcher", {.preemptions = 3, .random = 5'000});
const Case<Opens<>> looks("looks_again", {.random = 5'000, .spins = true});
const Case<Opens<>> two("two_watchers", kThree);
const Case<Opens<true>> fair("unlock_fair", kThree);

// Each thread makes the other's condition true, and awaits its own without an unlock between.
struct Rally : Level {
  void run(int thread) {
    lock.lock();
    for (int wanted = thread; wanted < 3; wanted += 2) {
      lock.await(at_least(wanted));
      level = level + 1;
    }
    lock.unlock();
  }
};
const Case<Rally> rally("rally", {.random = 5'000});
const Case<Rally> rally_spins("rally_with_spins", {.oddities = 0, .random = 5'000, .spins = true});

// Thread 2 is the first watcher, and may time out at any step of a survey.
struct TimesOutInSurvey : Level {
  void run(int thread) {
    if (thread == 2) return pass_or_give_up_at(2);
    let_others_run();
    thread == 0 ? raise() : pass_at(1);
  }
};
const Case<TimesOutInSurvey> in_survey("timeout_in_a_survey", kThree);

struct AwaitTimesOut : Level {
  void run(int thread) {
    if (thread == 0) return raise();
    lock.lock();
    const bool result = lock.await_for(at_least(1), kTimeout);
    check(result == (level == 1), "the result is not the condition's value");
    leave(0);
  }
};
const Case<AwaitTimesOut> await_timeout("await_times_out",
                                        {.random = 5'000, .clock = Clock::kJumps});

// Threads 1 and 2 are watchers, in that order, and a stop makes thread 1 give up. Thread 0 makes
// both conditions true, and then takes the lock only to look at a third. If thread 1 was picked and
// gives up just then, it is that look which must wake thread 2.
struct PickedGivesUp : Level {
  std::stop_source source;
  void run(int thread) {
    if (thread == 1) {
      if (lock.lock_when(at_least(1), source.get_token())) leave(1);
      return;
    }
    let_others_run();
    if (thread == 2) {
      lock.lock_when(at_least(1));
      level = 2;
      return leave(2);
    }
    let_others_run();
    raise();
    bool is_first_look = true;
    lock.lock_when([&] {
      if (std::exchange(is_first_look, false)) {
        source.request_stop();
        let_others_run();
      }
      return level == 2;
    });
    leave(2);
  }
};
const Case<PickedGivesUp> picked("picked_watcher_gives_up", kThree);

// The same, but the stop comes first, so thread 1 may be picked after its limit, with the lock
// free.
struct PickedAfterItsStop : Level {
  std::stop_source source;
  Cue first_is_queued;
  void run(int thread) {
    if (thread == 1) {
      if (lock.lock_when(at_least(1), source.get_token())) leave(1);
    } else if (thread == 2) {
      first_is_queued.await_it();
      pass_at(1);
    } else {
      let_others_run();
      first_is_queued.give();
      let_others_run();
      source.request_stop();
      raise();
    }
  }
};
const Case<PickedAfterItsStop> after_stop("picked_after_its_stop", kThree);

// Threads 1 and 2 are watchers, in that order, and one unlock makes both conditions true. Thread 1
// is picked, but finds its own false again, and must then see to thread 2.
struct PickedLoses : Level {
  bool has_been_picked = false;
  void run(int thread) {
    if (thread == 1) {
      lock.lock_when(
          [this] { return level == 2 || (level == 1 && !std::exchange(has_been_picked, true)); });
      return leave(1);
    }
    let_others_run();
    if (thread == 0) {
      let_others_run();
      return raise();
    }
    lock.lock_when(at_least(1));
    level = 2;
    leave(2);
  }
};
const Case<PickedLoses> loses("picked_watcher_loses", kThree);

// The stop must end the wait although the lock is never released.
struct StopsBehindAHolder : Level {
  std::stop_source source;
  bool has_ended = false;
  StopsBehindAHolder() { lock.lock(); }
  void run(int thread) {
    if (thread == 1) {
      check(!lock.lock_when(at_least(0), source.get_token()), "two holders");
      has_ended = true;
      return;
    }
    source.request_stop();
    let_others_run();
    check(has_ended, "the stop did not end the wait");
    lock.unlock();
  }
};
const Case<StopsBehindAHolder> stops("stop_behind_a_holder", {.preemptions = 3, .random = 2'000});

// While thread 1 watches, threads 0 and 2 contend for the lock, so that every change to the byte
// has to keep kWatched. Thread 2 may time out.
template <bool kFair>
struct Contended : Level {
  Cue is_held;
  void run(int thread) {
    if (thread == 1) return pass_at(1);
    if (thread == 2) {
      is_held.await_it();
      return pass_or_time_out();
    }
    let_others_run();
    lock.lock();
    is_held.give();
    kFair ? lock.unlock_fair() : lock.unlock();
    raise();
  }
};
const Case<Contended<false>> contended("contended", kThree);
const Case<Contended<true>> handed("contended_and_fair", kThree);

// The unlock inside a Condvar's wait is what makes the condition true, and the watcher notifies.
struct WithCondvar : Level {
  Condvar answered;
  void run(int thread) {
    if (thread == 0) {
      std::unique_lock guard(lock);
      level = 1;
      answered.wait(guard, [this] { return level == 2; });
      level = 3;
    } else if (thread == 1) {
      lock.lock_when(at_least(1));
      level = 2;
      answered.notify_one();
      lock.unlock();
    } else {
      pass_at(3);
    }
  }
};
const Case<WithCondvar> condvar("with_a_condvar", kThree);

// Thread 0 undoes the condition as soon as it has made it true, and the watcher must get in.
// Thread 2, if there is one, may take an offer that was meant for the watcher.
struct Starving : Level {
  void run(int thread) {
    if (thread == 1) return pass_at(1);
    if (thread == 2) return pass();
    for (int round = 0; round < 4; ++round) {
      let_others_run();
      raise();
      if (!lock.try_lock()) return;
      const bool has_passed = section.passes() == threads - 1;
      if (!has_passed) level = 0;
      lock.unlock();
      if (has_passed) return;
    }
    check(threads == 3, "a starving watcher was passed over");
    raise();
  }
  int threads = 2;
};
struct StarvingAndThird : Starving {
  StarvingAndThird() { threads = 3; }
};
const Case<Starving> starving("starving", {.oddities = 0, .random = 2'000, .clock = Clock::kRaces});
const Case<StarvingAndThird> offer("offer_against_a_third", {.threads = 3,
                                                             .exhaustive = false,
                                                             .random = 10'000,
                                                             .clock = Clock::kRaces});

// The watcher frees the lock, perhaps while the unlock that woke it has not returned.
struct WatcherFrees {
  Mutex* lock = new Mutex;
  Plain<bool> is_done{false};
  void run(int thread) {
    if (thread == 0) {
      const std::lock_guard guard(*lock);
      is_done = true;
      return;
    }
    if (!lock->lock_when_for([this] { return bool{is_done}; }, kTimeout)) {
      lock->lock_when([this] { return bool{is_done}; });
    }
    lock->unlock();
    delete lock;
  }
};
const Case<WatcherFrees> frees("freed", {.preemptions = 3, .oddities = 0, .random = 5'000});

struct Crowd : Level {
  void run(int thread) {
    if (thread == 3) pass_or_give_up_at(2);
    if (thread != 0) pass_at(thread);
    raise(thread == 1);
  }
};
const Case<Crowd> crowd("crowd", kFourAtRandom);

}  // namespace
}  // namespace parklot::model
