// Mutex, FairMutex and RecursiveMutex. heat_cases.cc has the traps of unlocking by store.
#include <cstdint>
#include <memory>
#include <mutex>

#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

const Case<Contends<Mutex, 2>> two("two_threads", {.preemptions = 3});
const Case<Contends<Mutex>> three("three_threads", {.threads = 3});
const Case<Contends<Mutex>> hot("always_hot", {.threads = 3, .fence = Fence::kMissing});
const Case<Contends<Mutex>> spins("spins", {.threads = 3, .spins = true});
const Case<TimesOut<Mutex>> timeout("timeout", {.preemptions = 3, .clock = Clock::kJumps});
const Case<GivesUp<Mutex>> gives_up("woken_waiter_gives_up", {.threads = 3});
const Case<LastUserFrees<Mutex, 2>> frees("freed", {.preemptions = 4});
const Case<LastUserFrees<Mutex, 3>> frees_hot("freed_hot",
                                              {.threads = 3, .fence = Fence::kMissing});
const Case<LastUserFrees<Mutex, 2, &Mutex::unlock_fair>> frees_fair("freed_after_unlock_fair",
                                                                    {.preemptions = 4});

// Thread 0 wakes one of the parked threads, and nobody else comes: each must see that the next is
// woken.
template <bool kFair>
struct Drains : Locked<Mutex> {
  Drains() { lock.lock(); }
  void run(int thread) {
    if (thread != 0) return pass();
    let_others_run();
    kFair ? lock.unlock_fair() : lock.unlock();
  }
};
const Case<Drains<false>> designated_waker("designated_waker",
                                           {.threads = 4, .preemptions = 1, .oddities = 0});
const Case<Drains<true>> fair_waker("waker_after_unlock_fair", {.threads = 3, .preemptions = 1});

// Without the fence the flag becomes kPinned for good, and unlocks no longer report.
struct UnderPinnedFlag : Contends<Mutex, 2> {
  UnderPinnedFlag() {
    try_cooling(&lock);
    check(heat_of(&lock) == internal::Heat::kPinned, "a flag that cannot cool was not marked");
  }
};
const Case<UnderPinnedFlag> pinned("under_a_pinned_flag", {.fence = Fence::kMissing});

// Frequent waiters nap, and may come back at any step. Thread 1 has a deadline, and so queues
// instead.
template <int kRounds>
struct TakesTurns : Locked<Mutex> {
  void run(int thread) {
    for (int round = 0; round < kRounds; ++round) {
      nap_at_next_contention(&lock);
      thread == 1 ? pass_or_time_out() : pass();
    }
  }
};
const Case<TakesTurns<1>> turns("turns", {.threads = 3, .oddities = 0, .spins = true});
const Case<TakesTurns<2>> many_turns("turns_of_five",
                                     {.threads = 5, .exhaustive = false, .spins = true});

// Thread 1 finds the lock held when it comes, and again when it has been woken. Others may count on
// it by then, so it naps only the first time, and with a deadline not at all.
template <bool kTimed>
struct NapsOnce : Locked<Mutex> {
  NapsOnce() { lock.lock(); }
  void run(int thread) {
    if (thread == 1) {
      nap_at_next_contention(&lock);
      return kTimed ? pass_or_time_out() : pass();
    }
    let_others_run();
    as_thread(1, [this] { nap_at_next_contention(&lock); });
    lock.unlock();
    if (!lock.try_lock()) return;
    let_others_run();
    lock.unlock();
  }
  ~NapsOnce() { check(count_naps() == (kTimed ? 0 : 1), "the wrong number of naps"); }
};
constexpr Plan kNaps{.oddities = 0, .random = 0, .spins = true};
const Case<NapsOnce<false>> naps_once("naps_only_before_it_queues", kNaps);
const Case<NapsOnce<true>> no_nap("no_nap_with_a_deadline", kNaps);

struct Bumps : Locked<Mutex> {
  Bumps() { lock.lock(); }
  void run(int thread) {
    if (thread != 0) return pass();
    let_others_run();
    // One call may miss the parked bit by a stale read. A loop that never ends fails as a livelock.
    while (section.passes() == 0) lock.bump();
    lock.unlock();
  }
};
const Case<Bumps> bumps("bump", {.preemptions = 3});

// Thread 0 relocks at once, every time. By its third unlock the first waiter has lost twice, is
// starving, and must be handed the lock. A lone waiter need lose only once.
template <bool kTimed, int kUnlocks = 3>
struct Barges : Locked<Mutex> {
  Barges() { lock.lock(); }
  void run(int thread) {
    if (thread == 1 && kTimed) {
      pass_or_time_out();
    } else if (thread != 0) {
      pass();
    } else {
      for (int round = 0; round < kUnlocks; ++round) {
        let_others_run();
        lock.unlock();
        if (!lock.try_lock()) return;
      }
      check(section.passes() != 0 || kTimed, "a starving waiter was passed over");
      lock.unlock();
    }
  }
};
const Case<Barges<false>> hand_off("hand_off",
                                   {.threads = 3, .preemptions = 3, .clock = Clock::kRaces});
const Case<Barges<false, 2>> hand_off_alone("hand_off_alone",
                                            {.preemptions = 3, .oddities = 0, .random = 0});
const Case<Barges<true>> hand_off_timeout("hand_off_against_timeout",
                                          {.threads = 3, .oddities = 0, .clock = Clock::kRaces});

// Thread 0 relocks with lock(), and so may take an offer that was made to another. With `kTimed`,
// thread 2 may give up while one stands.
template <bool kTimed>
struct Outwaits : Locked<Mutex> {
  Outwaits() { lock.lock(); }
  void run(int thread) {
    if (thread == 2 && kTimed) return pass_or_time_out();
    if (thread != 0) return pass();
    for (int round = 0; round < 3; ++round) {
      let_others_run();
      section.pass();
      lock.unlock();
      lock.lock();
    }
    lock.unlock();
  }
};
const Case<Outwaits<false>> offer("offer", {});
const Case<Outwaits<false>> offer_queue("offer_with_queue",
                                        {.threads = 3, .oddities = 0, .clock = Clock::kRaces});
const Case<Outwaits<true>> offer_timeout("offer_against_timeout",
                                         {.threads = 3, .oddities = 0, .clock = Clock::kRaces});

// A waiter that has missed its own offer may take a later one, which no wake has told it of.
struct Crowd : Locked<Mutex> {
  void run(int /*thread*/) {
    for (int round = 0; round < 6; ++round) pass();
  }
};
const Case<Crowd> later_offer("takes_later_offer", {.threads = 4,
                                                    .exhaustive = false,
                                                    .random = 60'000,
                                                    .clock = Clock::kRaces});

// A notification moves a Condvar's waiter to the queue while an offer may stand.
struct NotifiesBesideOffer : Locked<Mutex> {
  Condvar changed;
  Plain<bool> is_ready{false};
  void run(int thread) {
    if (thread == 2) {
      std::unique_lock guard(lock);
      while (!is_ready) changed.wait(guard);
      return section.pass();
    }
    let_others_run();
    if (thread == 1) return pass();
    lock.lock();
    is_ready = true;
    for (int round = 0; round < 3; ++round) {
      let_others_run();
      lock.unlock();
      if (round == 1) changed.notify_all();
      lock.lock();
    }
    lock.unlock();
  }
};
const Case<NotifiesBesideOffer> offer_notify("offer_against_notify", {.threads = 3, .oddities = 0});

// The waiter runs only while thread 0 holds the lock, so it misses every offer.
struct MissesOffers : Locked<Mutex> {
  MissesOffers() { lock.lock(); }
  void run(int thread) {
    if (thread != 0) return pass();
    std::uint32_t unlocks = 0;
    for (; section.passes() == 0; ++unlocks) {
      check(unlocks <= internal::tuning::kMostLostRaces, "a waiter that missed its offers starved");
      let_others_run();
      lock.unlock();
      lock.lock();
    }
    check(unlocks > internal::tuning::kMostLostRaces,
          "the lock waited for a thread that was not running");
    lock.unlock();
  }
};
const Case<MissesOffers> misses(
    "missed_offers", {.preemptions = 0, .oddities = 0, .random = 0, .clock = Clock::kRaces});

// A late wake for a freed mutex reaches the waiter of a new one at the same address.
struct AddressReused : Locked<Mutex> {
  AddressReused() { lock.lock(); }
  void run(int thread) {
    if (thread == 0) return lock.unlock();
    if (thread == 1) {
      pass();
      std::destroy_at(&lock);
      std::construct_at(&lock);
      lock.lock();
      ready.store(true, kRelease);
      section.pass();
      lock.unlock();
    } else if (ready.load(kAcquire)) {
      pass();
    }
  }
  Atomic<bool> ready{false};
};
const Case<AddressReused> reused("address_reused", {.threads = 3, .preemptions = 3, .oddities = 0});

struct Mixes : Locked<Mutex> {
  void run(int thread) {
    for (int round = 0; round < 3; ++round) {
      if (thread == 0) {
        pass_or_time_out();
      } else if (thread == 1) {
        lock.lock();
        section.pass();
        lock.unlock_fair();
      } else {
        pass();
      }
    }
  }
};
const Case<Mixes> mixes(
    "mix",
    {.threads = 5, .exhaustive = false, .random = 60'000, .clock = Clock::kRaces, .spins = true});

const Case<Contends<FairMutex>> fair("fair", {.threads = 3});
const Case<TimesOut<FairMutex>> fair_timeout("fair_timeout",
                                             {.preemptions = 4, .clock = Clock::kJumps});
const Case<GivesUp<FairMutex>> fair_gives_up("fair_waiter_gives_up", {.threads = 3});
const Case<LastUserFrees<FairMutex, 3>> fair_frees("fair_freed", {.threads = 3});

struct Recurses : Locked<RecursiveMutex> {
  void run(int /*thread*/) {
    for (int round = 0; round < 2; ++round) {
      check(!lock.is_held_by_this_thread(), "held before locking");
      lock.lock();
      pass();
      section.pass();
      lock.unlock();
    }
  }
};
const Case<Recurses> recursive("recursive", {});
const Case<LastUserFrees<RecursiveMutex, 2>> recursive_frees("recursive_freed", {.preemptions = 3});

}  // namespace
}  // namespace parklot::model
