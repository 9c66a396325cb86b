// Semaphore, Latch, Barrier, Event and BitMutex.
#include <array>
#include <cstdint>
#include <memory>

#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/primitives/barrier.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/semaphore.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

// ---- Semaphore

struct OnePermit {
  Semaphore semaphore{1};
  void lock() { semaphore.acquire(); }
  bool try_lock() { return semaphore.try_acquire(); }
  bool try_lock_for(auto span) { return semaphore.try_acquire_for(span); }
  void unlock() { semaphore.release(); }
};
const Case<Contends<OnePermit, 2>> permit("semaphore", {.preemptions = 3, .random = 5'000});

// A timeout leaves the parked mark behind, so the unlock may visit the lot for a thread that is not
// there, and that frees the lock meanwhile.
template <typename Lock>
struct NextHolderFrees {
  Lock* lock = new Lock;
  NextHolderFrees() { lock->lock(); }
  void run(int thread) {
    if (thread == 0) return lock->unlock();
    if (!lock->try_lock_for(kTimeout)) lock->lock();
    delete lock;
  }
};
const Case<NextHolderFrees<OnePermit>> permit_freed("semaphore_freed",
                                                    {.preemptions = 3, .random = 0});

template <bool kTogether>
struct ReleasesTwo {
  Semaphore semaphore;
  void run(int thread) {
    if (thread != 0) return semaphore.acquire();
    semaphore.release(kTogether ? 2 : 1);
    if (!kTogether) semaphore.release();
  }
  ~ReleasesTwo() { check(!semaphore.try_acquire(), "a permit came from nowhere"); }
};
const Case<ReleasesTwo<false>> back_to_back("semaphore_back_to_back",
                                            {.threads = 3, .oddities = 0, .random = 5'000});
const Case<ReleasesTwo<true>> two_at_once("semaphore_two_at_once",
                                          {.threads = 3, .oddities = 0, .random = 5'000});

// Thread 0 unlocks once and leaves, so nothing makes up for a wake that thread 1 swallows.
template <typename Lock>
struct PassesOn : Locked<Lock> {
  PassesOn() { this->lock.lock(); }
  void run(int thread) {
    if (thread != 0) return thread == 1 ? this->pass_or_time_out() : this->pass();
    let_others_run();
    this->lock.unlock();
  }
};
constexpr Plan kPassesOn{.threads = 3, .preemptions = 1, .random = 5'000, .clock = Clock::kJumps};
const Case<PassesOn<OnePermit>> permit_timeout("semaphore_timeout", kPassesOn);

// ---- Latch

// Threads 0 and 1 count down, and threads 1 and 2 wait. The second may time out first.
struct CountsDown {
  Latch latch{2};
  std::array<Plain<int>, 2> done;
  void run(int thread) {
    if (thread < 2) done[thread] = 1;
    if (thread == 0) return latch.count_down();
    if (thread == 1) latch.arrive_and_wait();
    if (thread == 2 && !latch.wait_for(kTimeout)) return;
    check(done[0] + done[1] == 2, "a wait ended before the count");
  }
};
const Case<CountsDown> latch("latch", {.threads = 3, .oddities = 0, .random = 5'000});

// The wake for the first latch may reach the waiter of a second one at the same address.
struct LatchReused {
  Latch latch{1};
  Event rebuilt;
  Plain<int> done{0};
  void run(int thread) {
    if (thread == 0) {
      latch.count_down();
      rebuilt.wait();
      done = 1;
      return latch.count_down();
    }
    // A timeout leaves the parked mark behind, so a wake may be sent that nobody waits for.
    if (!latch.wait_for(kTimeout)) latch.wait();
    std::destroy_at(&latch);
    std::construct_at(&latch, 1);
    rebuilt.set();
    latch.wait();
    check(done == 1, "a late wake ended the wait");
  }
};
const Case<LatchReused> latch_reused("latch_reused",
                                     {.preemptions = 3, .oddities = 0, .random = 5'000});

// ---- Barrier

// Each phase's completion reads what every thread wrote, and every thread reads its result. The
// third thread, if there is one, drops out in the first phase.
template <int kThreads>
struct Meets {
  struct Sum {
    Meets* meeting;
    void operator()() const noexcept {
      for (const Plain<int>& part : meeting->parts) meeting->total = meeting->total + part;
    }
  };
  std::array<Plain<int>, kThreads> parts;
  Plain<int> total{0};
  Barrier<Sum> barrier{kThreads, Sum{this}};

  void run(int thread) {
    for (int phase = 1; phase <= 2; ++phase) {
      parts[thread] = 1;
      if (thread == 2) return barrier.arrive_and_drop();
      barrier.arrive_and_wait();
      check(total == phase * kThreads, "a phase ended without exactly one completion");
    }
  }
};
const Case<Meets<2>> barrier("barrier", {.random = 5'000});
const Case<Meets<3>> barrier_drop("barrier_drop", {.threads = 3, .oddities = 0, .random = 5'000});

struct BarrierFreed {
  Barrier<>* barrier = new Barrier<>(2);
  void run(int thread) {
    if (thread == 0) return static_cast<void>(barrier->arrive());
    barrier->arrive_and_wait();
    delete barrier;
  }
};
const Case<BarrierFreed> barrier_freed("barrier_freed", {.preemptions = 4, .random = 0});

// ---- Event

struct Announces {
  Event event;
  Plain<int> news{0};
  void run(int thread) {
    if (thread == 0) {
      news = 1;
      return event.set();
    }
    if (thread == 1) event.wait();
    if (thread == 2 && !event.wait_for(kTimeout)) return;
    check(news == 1, "a wait ended before the set");
  }
};
const Case<Announces> event("event", {.threads = 3, .oddities = 0, .random = 5'000});

// The timeout leaves the parked mark behind, so set() may take either way.
struct EventFreed {
  Event* event = new Event;
  void run(int thread) {
    if (thread == 0) return event->set();
    if (!event->wait_for(kTimeout)) event->wait();
    delete event;
  }
};
const Case<EventFreed> event_freed("event_freed", {.preemptions = 3, .random = 0});

// A parked thread survives a reset before the set, and is released despite one after it.
struct Pulses {
  Event event;
  void run(int thread) {
    if (thread != 0) return event.wait();
    let_others_run();
    event.reset();
    event.set();
    event.reset();
  }
};
const Case<Pulses> pulse("event_pulse", {.preemptions = 3, .random = 0});

// The loop of a worker: reset, look for work, wait. No work is missed, and no wait ends in vain.
struct Rearms {
  Event event;
  Atomic<int> work{0};
  void run(int thread) {
    if (thread == 0) {
      for (int item = 1; item <= 2; ++item) {
        work.store(item, kRelaxed);
        event.set();
      }
      return;
    }
    for (int wakes = 0;; ++wakes) {
      check(wakes <= 2, "more waits ended than there were sets");
      event.reset();
      if (work.load(kRelaxed) == 2) return;
      event.wait();
    }
  }
};
const Case<Rearms> rearms("event_reset", {.preemptions = 3, .random = 5'000});

// ---- BitMutex

struct TwoBits {
  using View = BitMutex<std::uint8_t, 7, 0>;
  Atomic<std::uint8_t> word{0};
  void lock() { View(word).lock(); }
  bool try_lock() { return View(word).try_lock(); }
  bool try_lock_for(auto span) { return View(word).try_lock_for(span); }
  void unlock() { View(word).unlock(); }
};
const Case<Contends<TwoBits>> bits("bits", {.threads = 3, .oddities = 0, .random = 5'000});
const Case<PassesOn<TwoBits>> bits_timeout("bits_timeout", kPassesOn);
const Case<NextHolderFrees<TwoBits>> bits_freed("bits_freed", {.preemptions = 3, .random = 0});

// Thread 2 changes the user's bits without the lock.
struct CountsBeside : Locked<TwoBits> {
  void run(int thread) {
    if (thread != 2) pass();
    lock.word.fetch_add(2, kRelaxed);
  }
  ~CountsBeside() { check(lock.word.load() == 6, "the user's bits were changed"); }
};
const Case<CountsBeside> beside("bits_beside_a_count",
                                {.threads = 3, .oddities = 0, .random = 5'000});

// Each unlock must wake the waiter of its own lock.
struct SharesAWord {
  Atomic<std::uint8_t> word{0};
  BitMutex<std::uint8_t, 0> low{word};
  BitMutex<std::uint8_t, 2> high{word};
  SharesAWord() {
    low.lock();
    high.lock();
  }
  void run(int thread) {
    if (thread != 0) return thread == 1 ? low.lock() : high.lock();
    let_others_run();
    low.unlock();
    high.unlock();
  }
};
const Case<SharesAWord> shares("bits_two_locks", {.threads = 3, .preemptions = 1, .random = 0});

// Thread 0 relocks at once. At its last unlock the waiter has lost for long enough, or often
// enough, and must be handed the lock.
template <typename Lock, int kUnlocks>
struct Barges : Locked<Lock> {
  Barges() { this->lock.lock(); }
  void run(int thread) {
    if (thread != 0) return this->pass();
    for (int round = 0; round < kUnlocks; ++round) {
      let_others_run();
      this->section.pass();
      this->lock.unlock();
      if (!this->lock.try_lock()) return;
    }
    check(this->section.passes() == kUnlocks + 1, "a starving waiter was passed over");
    this->lock.unlock();
  }
};
const Case<Barges<OnePermit, 3>> permit_handed("semaphore_hand_off", {.preemptions = 3,
                                                                      .random = 5'000,
                                                                      .clock = Clock::kRaces});
const Case<Barges<TwoBits, internal::tuning::kMostLostRaces + 1>> no_clock(
    "bits_hand_off_without_a_clock", {.preemptions = 1, .random = 0});
const Case<Barges<TwoBits, 3>> hand_off("bits_hand_off", {.preemptions = 3,
                                                          .random = 5'000,
                                                          .clock = Clock::kRaces});

}  // namespace
}  // namespace parklot::model
