// Asynchronous waits. async_lock_cases.cc has those for an RwLock.
#include <array>
#include <cstdint>
#include <mutex>
#include <optional>
#include <stop_token>
#include <utility>

#include "parklot/parking/async_park.h"
#include "parklot/parking/internal/async/loop.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/tests/model/async.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

struct OnMutex : Locked<Mutex> {
  using Wait = AsyncLock;
  OnMutex() { lock.lock(); }
  void begin(std::optional<Wait>& wait, Port& port, const AsyncOptions& options) {
    wait.emplace(port.loop(), lock, options);
  }
  bool took(std::unique_lock<Mutex> guard) {
    if (guard) section.pass();
    return guard.owns_lock();
  }
  void block() { pass(); }
  void release() {
    section.pass();
    lock.unlock();
  }
};

struct OnHandOff : OnMutex {
  void release() {
    section.pass();
    lock.unlock_fair();
  }
};

struct OnSemaphore {
  using Wait = AsyncAcquire;
  Semaphore& semaphore = make_in_bucket<Semaphore>(0);
  Section section;
  void begin(std::optional<Wait>& wait, Port& port, const AsyncOptions& options) {
    wait.emplace(port.loop(), semaphore, options);
  }
  bool took(bool acquired) {
    if (acquired) release();
    return acquired;
  }
  void block() {
    semaphore.acquire();
    release();
  }
  void release() {
    section.pass();
    semaphore.release();
  }
  ~OnSemaphore() {
    check(semaphore.try_acquire() && !semaphore.try_acquire(), "there is not one permit left");
  }
};

struct OnEvent {
  using Wait = AsyncEventWait;
  Event event;
  Plain<bool> ready{false};
  void begin(std::optional<Wait>& wait, Port& port, const AsyncOptions& options) {
    wait.emplace(port.loop(), event, options);
  }
  [[nodiscard]] bool took(bool was_set) const {
    check(!was_set || ready, "the wait ended early");
    return was_set;
  }
  void block() const { event.wait(); }
  void release() {
    ready = true;
    event.set();
  }
};

// Whoever pops the one item pushes it back.
struct OnPop {
  using Wait = AsyncPop<RingQueue<int>>;
  RingQueue<int> queue{2};
  Section section;
  void begin(std::optional<Wait>& wait, Port& port, const AsyncOptions& options) {
    wait.emplace(port.loop(), queue, options);
  }
  bool took(std::optional<int> item) {
    if (item) release();
    return item.has_value();
  }
  void block() { check(took(queue.pop()), "a pop failed"); }
  void release() {
    section.pass();
    check(queue.push(7), "a push failed");
  }
  ~OnPop() { check(queue.try_pop() == 7 && queue.empty(), "there is not one item left"); }
};

// Whoever fills the one cell empties it again.
struct OnPush {
  using Wait = AsyncPush<RingQueue<int>>;
  RingQueue<int> queue{1};
  int item = 7;
  OnPush() { check(queue.try_push(7), "a push failed"); }
  void begin(std::optional<Wait>& wait, Port& port, const AsyncOptions& options) {
    wait.emplace(port.loop(), queue, item, options);
  }
  bool took(bool pushed) {
    if (pushed) release();
    return pushed;
  }
  void block() { check(took(queue.push(7)), "a push failed"); }
  void release() { check(queue.pop() == 7, "an item was lost"); }
  ~OnPush() { check(queue.empty(), "an item was made up"); }
};

// The one wake goes from waiter to waiter.
struct OnKey {
  using Wait = AsyncPark;
  Plain<bool> open{false};  // Under the queue's lock.
  void begin(std::optional<Wait>& wait, Port& port, const AsyncOptions& options) {
    wait.emplace(port.loop(), this, [this] { return !open; }, options);
  }
  bool took(ParkResult result) {
    check(!result || result.token == 7, "the token was lost");
    if (result) release();
    return result.status != ParkStatus::kTimedOut;
  }
  void block() {
    check(took(park(this, [this] { return !open; })), "a park timed out");
  }
  void release() {
    unpark_one(this, [this](UnparkResult) {
      open = true;
      return Token{7};
    });
  }
};

const Case<Begins<OnMutex>> lock("lock", {.preemptions = 3});
const Case<Begins<OnSemaphore>> acquire("acquire", {.preemptions = 3});
const Case<Begins<OnEvent>> event("event", {.preemptions = 3});
const Case<Begins<OnPop>> pop("pop", {.preemptions = 3, .random = 5'000});
const Case<Begins<OnPush>> push("push", {.preemptions = 3, .random = 5'000});
const Case<Begins<OnKey>> parks("park", {.preemptions = 3});
const Case<Begins<OnMutex, End::kDeadline>> expires("deadline", {.clock = Clock::kJumps});

// The wait finds the lock free, and so leaves its flag cold, but thread 1 then takes it.
struct FindsItFree : Waiting<OnMutex, End::kNever> {
  FindsItFree() { release(); }
  void run(int thread) {
    if (thread == 1) return pass();
    start();
    finish();
  }
};
const Case<FindsItFree> finds_free("lock_found_free", {.preemptions = 3, .random = 5'000});

constexpr Plan kThree{.threads = 3, .random = 4'000};
constexpr Plan kFour{.threads = 4, .preemptions = 1, .oddities = 0, .random = 4'000};
const Case<Leaves<OnMutex, End::kCancel>> cancel("cancel_as_waker", kThree);
const Case<Leaves<OnMutex, End::kDeadline>> timeout("timeout_as_waker",
                                                    {.threads = 3, .oddities = 0, .random = 4'000});
const Case<Leaves<OnMutex, End::kStop>> stop("stop_as_waker", kFour);
const Case<Leaves<OnHandOff, End::kDestroyWait>> destroy("destroy_with_lock", kThree);
const Case<Leaves<OnHandOff, End::kDestroyPort>> close("destroy_port_with_lock", kThree);
const Case<Leaves<OnSemaphore, End::kCancel>> cancel_acquire("cancel_acquire", kThree);
const Case<Leaves<OnPop, End::kCancel>> cancel_pop("cancel_pop", kThree);
const Case<Leaves<OnPush, End::kDestroyWait>> destroy_push("destroy_push", kThree);
const Case<Leaves<OnKey, End::kCancel>> cancel_park("cancel_park", kThree);

// Nothing but the stop or the alarm can end the wait.
template <End kEnd>
struct NeverSet : Waiting<OnEvent, kEnd> {
  NeverSet() {
    if (kEnd == End::kStop) this->start();
  }
  void run(int thread) {
    if (thread == 1) return static_cast<void>(this->source.request_stop());
    if (kEnd != End::kStop) this->start();
    this->finish();
  }
};
const Case<NeverSet<End::kStop>> only_stop("only_stop", {.preemptions = 3, .random = 2'000});
const Case<NeverSet<End::kDeadline>> only_alarm("only_alarm",
                                                {.random = 2'000, .clock = Clock::kJumps});

// Thread 1 takes the lock back at once, so the wait parks again, and thread 2's stop may come
// while it is in no queue.
struct StopsBetweenParks : Waiting<OnMutex, End::kStop> {
  StopsBetweenParks() { start(); }
  void run(int thread) {
    if (thread == 0) return finish();
    if (thread == 2) return static_cast<void>(source.request_stop());
    lock.unlock();
    relocked = lock.try_lock();
  }
  ~StopsBetweenParks() {
    if (relocked) lock.unlock();
  }
  bool relocked = false;
};
const Case<StopsBetweenParks> between("stop_between_parks", kThree);

// Two wakers post to one inbox. If the first wait is destroyed, that may collect the second, whose
// waker found the inbox occupied and did not ring.
template <bool kDestroysFirst>
struct TwoWakers {
  std::optional<Port> port{std::in_place};
  std::array<OnEvent, 2> events;
  std::array<std::optional<AsyncEventWait>, 2> waits;
  TwoWakers() {
    for (const int i : {0, 1}) {
      events[i].begin(waits[i], *port, {});
      waits[i]->start([this, i](bool was_set) { check(events[i].took(was_set), "not set"); });
    }
  }
  void run(int thread) {
    if (thread != 0) return events[thread - 1].release();
    if (kDestroysFirst) waits[0].reset();
    port->run();
    port.reset();
  }
};
const Case<TwoWakers<false>> two_wakers("two_wakers", {.threads = 3, .random = 5'000});
const Case<TwoWakers<true>> one_destroyed("two_wakers_one_destroyed", kThree);

// The wait is handed the lock and gives it back, and that unlock must wake the watcher.
struct PassesToAWatcher : Waiting<OnMutex, End::kCancel> {
  Plain<bool> is_open{false};
  PassesToAWatcher() { lock.unlock(); }
  void run(int thread) {
    if (thread == 1) {
      lock.lock_when([this] { return bool{is_open}; });
      return lock.unlock();
    }
    lock.lock();
    start();
    is_open = true;
    lock.unlock_fair();
    finish();
  }
};
const Case<PassesToAWatcher> watcher("cancel_beside_a_watcher", {.random = 2'000});

// Thread 1 relocks at once, every time, and the wait must be handed the lock.
struct Starving : Waiting<OnMutex, End::kNever> {
  void run(int thread) {
    if (thread == 0) {
      start();
      return finish();
    }
    for (int round = 0; round < 3; ++round) {
      let_others_run();
      lock.unlock();
      if (!lock.try_lock()) return;
    }
    check(section.passes() != 0, "a starving wait was passed over");
    lock.unlock();
  }
};
const Case<Starving> starving("starving", {.random = 5'000, .clock = Clock::kRaces});

// The wait is parked, so the set must end it, although the reset may come before the loop looks.
struct SetAndReset : Waiting<OnEvent, End::kNever> {
  SetAndReset() { start(); }
  void run(int thread) {
    if (thread == 0) return finish();
    release();
    event.reset();
  }
};
const Case<SetAndReset> set_and_reset("event_set_and_reset", {.preemptions = 3, .random = 2'000});

}  // namespace
}  // namespace parklot::model
