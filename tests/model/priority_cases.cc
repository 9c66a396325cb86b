// Who goes first in a queue: real-time waiters, and not those that a Condvar has just woken.
#include <mutex>
#include <shared_mutex>
#include <stop_token>
#include <type_traits>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/internal/lot/wait_queue.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

// Thread 0 unlocks once the others have queued, in whatever order. Thread 2 is the real-time one.
template <typename Lock, bool kOtherReads = false>
struct GoesFirst : Locked<Lock> {
  GoesFirst() { this->lock.lock(); }
  void run(int thread) {
    if (thread == 0) {
      let_others_run();
      return this->lock.unlock();
    }
    if (thread == 2) return this->pass();
    std::conditional_t<kOtherReads, std::shared_lock<Lock>, std::lock_guard<Lock>> guard(
        this->lock);
    check(this->section.passes() == 1, "an ordinary waiter went before a real-time one");
  }
};
constexpr Plan kRealTime = {.threads = 3, .preemptions = 1, .random = 3'000, .real_time = 0b100};
const Case<GoesFirst<Mutex>> mutex("mutex", kRealTime);
const Case<GoesFirst<RwLock>> writers("two_writers", kRealTime);
const Case<GoesFirst<RwLock, true>> reader("writer_before_reader", kRealTime);

// A reader that was left behind a real-time writer is not stranded if that gives up.
struct WriterGivesUp : Locked<RwLock> {
  WriterGivesUp() { lock.lock(); }
  void run(int thread) {
    if (thread == 0) return lock.unlock();
    if (thread == 2) return pass_or_time_out();
    const std::shared_lock guard(lock);
  }
};
const Case<WriterGivesUp> gives_up("writer_gives_up", kRealTime);

const Case<Contends<Mutex, 3>> mix(
    "mix", {.threads = 5, .exhaustive = false, .clock = Clock::kRaces, .real_time = 0b10100});

// A waiter can be passed only so often, and then also rejoins ahead of everyone.
struct PassedTooOften {
  Plain<internal::Waiter*> root{nullptr};
  internal::Waiter ordinary;
  internal::Waiter real_time;
  void run(int /*thread*/) {
    real_time.priority = 1;
    internal::WaitQueue queue(root, Key());
    queue.push_back(real_time);
    queue.push_front(ordinary);
    const auto come_again = [&] {
      queue.remove(real_time);
      queue.push_back(real_time);
    };
    for (int passes = 0; passes <= internal::tuning::kMostTimesPassed; ++passes, come_again()) {
      check(queue.front() == &real_time, "a real-time waiter was kept back too early");
    }
    check(queue.front() == &ordinary, "a waiter was passed without end");
    queue.remove(ordinary);
    queue.push_front(ordinary);
    check(queue.front() == &ordinary, "a waiter lost its rank when it rejoined");
  }
};
const Case<PassedTooOften> passed("passed_too_often", {.threads = 1, .random = 0});

// Thread 1 is woken from a Condvar while thread 3 is in the mutex's queue, and finds the mutex
// held. With no preemption, thread 0 has it back before thread 1 or 2 can run.
template <bool kByStop>
struct WokenFromACondvar : Locked<Mutex> {
  Condvar& condvar = make_in_bucket<Condvar>(1);
  Mutex start;
  std::stop_source source;
  bool is_notified = false;

  WokenFromACondvar() { start.lock(); }
  void run(int thread) {
    if (thread == 0) return lead();
    if (thread == 1) {
      std::unique_lock guard(lock);
      condvar.wait(guard, source.get_token(), [this] { return is_notified; });
      return check(section.passes() == 2, "it went ahead of a thread that was queued before it");
    }
    start.lock();
    start.unlock();
    pass();
  }

  void lead() {
    let_others_run();
    lock.lock();
    start.unlock();
    let_others_run();
    is_notified = true;
    lock.unlock();
    kByStop ? source.request_stop() : condvar.notify_one();
    lock.lock();
    let_others_run();
    lock.unlock();
  }
};
constexpr Plan kInTurn = {.threads = 4, .preemptions = 0, .oddities = 0, .random = 0};
const Case<WokenFromACondvar<false>> notified("notified_joins_at_the_back", kInTurn);
const Case<WokenFromACondvar<true>> stopped("stopped_joins_at_the_back", kInTurn);

}  // namespace
}  // namespace parklot::model
