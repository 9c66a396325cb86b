// RwLock, with its reader slots. A case is a set-up and one part for each thread.
#include <array>
#include <cstdint>
#include <mutex>
#include <shared_mutex>
#include <utility>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/primitives/internal/rw/nesting.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/case.h"
#include "parklot/tests/model/rw_locks.h"

namespace parklot::model {
namespace {

using internal::RwWord;

// A name under which a set-up can hold a lock to the end of a case of fewer threads.
constexpr int kBystander = kMaxThreads - 1;

// A lock and what it guards. It must end free.
struct Scene {
  RwLock& lock = make_in_bucket<RwLock>(0);
  Plain<int> value{0};
  int readers = 0;
  int looks = 0;
  bool writing = false;
  bool bystander_reads = false;
  bool upgrader_stays = false;
  Cue help;

  ~Scene() {
    if (bystander_reads) as_thread(kBystander, [this] { lock.unlock_shared(); });
    if (upgrader_stays) lock.unlock_upgrade();
    check((word() & ~(RwWord::kGroups | RwWord::kAwaited)) == 0, "the word did not end free");
    check(lock.try_lock(), "a slot did not end free");
  }

  [[nodiscard]] RwWord::Word word() const { return reinterpret_cast<RwWord&>(lock).peek(); }

  int look() {
    check(!writing, "a reader beside a writer");
    ++readers;
    ++looks;
    const int seen = value;
    step();
    --readers;
    return seen;
  }

  int change() {
    check(!writing && readers == 0, "a writer beside another holder");
    writing = true;
    value = value + 1;
    step();
    writing = false;
    return value;
  }

  // ---- Set-ups

  void fresh() {}

  void primed() { prime(lock); }

  template <int kThread, bool kBySlot>
  void read_by() {
    if (kBySlot) primed();
    as_thread(kThread, [this] { lock.lock_shared(); });
    check(((word() & RwWord::kCount) == 0) == kBySlot, "the set-up's read went the other way");
    bystander_reads = kThread == kBystander;
  }

  // Reads by slot that begin on a bystander and on thread 0, and end wherever the parts say.
  void two_slot_reads() {
    primed();
    for (const int thread : {kBystander, 0}) as_thread(thread, [this] { lock.lock_shared(); });
  }
  void slot_read_from_elsewhere() {
    primed();
    as_thread(kBystander, [this] { lock.lock_shared(); });
  }

  // The next writer lets readers pass from the start.
  void read_and_known_to_nest() {
    read_by<0, true>();
    internal::nesting::open_spins[internal::bucket_of(&lock)] = 1;
  }

  void written() { lock.lock(); }

  template <bool kBySlot>
  void read_and_upgradable() {
    read_by<kBystander, kBySlot>();
    lock.lock_upgrade();
    upgrader_stays = true;
  }

  // ---- Parts

  void become_frequent_waiter() { nap_at_next_contention(&lock); }

  void read() {
    lock.lock_shared();
    end_read();
  }
  void end_read() {
    look();
    lock.unlock_shared();
  }
  void write() {
    lock.lock();
    end_write();
  }
  void end_write() {
    change();
    lock.unlock();
  }
  void write_fairly() {
    lock.lock();
    change();
    lock.unlock_fair();
  }
  void peruse() {
    lock.lock_upgrade();
    look();
    lock.unlock_upgrade();
  }

  void try_read() {
    if (lock.try_lock_shared()) end_read();
  }
  void try_write() {
    if (lock.try_lock()) end_write();
  }
  void timed_read() {
    if (lock.try_lock_shared_for(kTimeout)) end_read();
  }
  void timed_write() {
    if (lock.try_lock_for(kTimeout)) end_write();
  }
  void write_in_vain() { check(!lock.try_lock_for(kTimeout), "a writer passed a reader"); }
  void write_too_late() { check(!lock.try_lock_for(-kTimeout), "a writer passed a reader"); }
  void upgrade_too_late() {
    check(!lock.try_unlock_upgrade_and_lock_for(-kTimeout), "an upgrade passed a reader");
  }
  void read_at_once() {
    check(lock.try_lock_shared(), "a try to read failed among readers");
    end_read();
  }
  void upgrade_in_vain() {
    check(!lock.try_unlock_upgrade_and_lock_for(kTimeout), "an upgrade passed a reader");
    look();
  }

  template <bool kTimed>
  void upgrade() {
    lock.lock_upgrade();
    const int seen = look();
    if (!kTimed) {
      lock.unlock_upgrade_and_lock();
    } else if (!lock.try_unlock_upgrade_and_lock_for(kTimeout)) {
      check(look() == seen, "a writer got in during a failed upgrade");
      return lock.unlock_upgrade();
    }
    check(change() == seen + 1, "a writer got in during an upgrade");
    lock.unlock();
  }

  template <bool kByUpgradeMode>
  void downgrade() {
    const int written = change();
    if (kByUpgradeMode) {
      lock.unlock_and_lock_upgrade();
      lock.unlock_upgrade_and_lock_shared();
    } else {
      lock.unlock_and_lock_shared();
    }
    check(look() == written, "a writer got in during a downgrade");
    lock.unlock_shared();
  }

  void downgrade_and_stay() {
    change();
    lock.unlock_and_lock_upgrade();
    upgrader_stays = true;
  }

  // The first of the two ends gives up the slot, if there is one.
  void read_again() {
    lock.lock_shared_recursive();
    lock.unlock_shared();
    end_read();
  }
  void join_readers() {
    lock.lock_shared_recursive();
    end_read();
  }

  // The same by a plain read, which may have to wait for a phase in which the writer lets it pass.
  void nest() {
    lock.lock_shared();
    lock.unlock_shared();
    end_read();
  }
  void await_help() {
    help.await_it();
    end_read();
  }
  void give_help() {
    read();
    help.give();
  }
  void end_read_by_unlock() {
    look();
    lock.unlock();
  }

  void write_and_assert() {
    lock.lock();
    check(lock.is_locked_exclusive(), "the writer was told that it does not hold the lock");
    end_write();
  }
  void read_and_assert() {
    lock.lock_shared();
    check(lock.is_locked() && !lock.is_locked_exclusive(), "a reader was told of a writer");
    end_read();
  }

  // Unlocks and relocks until it is refused, which must be within `kTurns`.
  template <int kTurns>
  void barge() {
    for (int turn = 0; turn < kTurns; ++turn) {
      let_others_run();
      lock.unlock();
      if (!lock.try_lock()) return;
    }
    check(looks + value != 0, "a starving waiter was passed over");
    lock.unlock();
  }

  template <auto... kParts>
  void each() {
    ((this->*kParts)(), ...);
  }

  template <auto kPart>
  void last() {
    let_others_run();
    (this->*kPart)();
  }
};

using S = Scene;

template <auto kSetUp, auto... kParts>
struct Play : Scene {
  Play() { (this->*kSetUp)(); }
  void run(int thread) { (this->*std::array{kParts...}[thread])(); }
};

template <auto kSetUp, auto... kParts>
bool play(const char* name, Plan plan) noexcept {
  plan.threads = sizeof...(kParts);
  if (plan.exhaustive) plan.random = 3'000;
  Case<Play<kSetUp, kParts...>>(name, plan);
  return true;
}

constexpr auto kSlotRead = &S::read_by<0, true>;
constexpr auto kCountedRead = &S::read_by<0, false>;
constexpr auto kReadTwice = &S::each<&S::read, &S::read>;
constexpr auto kWriteTwice = &S::each<&S::write, &S::write>;
// The timers of a writer's phases would hide a lost wake, so most cases run without any.
constexpr Plan kTwo = {.has_timers = false};
constexpr Plan kDeep = {.preemptions = 3, .has_timers = false};
constexpr Plan kDeeper = {.preemptions = 4, .has_timers = false};
constexpr Plan kWide = {.preemptions = 1, .has_timers = false};
constexpr Plan kHot = {.preemptions = 3, .fence = Fence::kMissing, .has_timers = false};
constexpr Plan kTimed = {.preemptions = 1};

const std::array kPlays = {
    // Readers against writers.
    play<&S::fresh, kReadTwice, kWriteTwice>("read_against_write", kTwo),
    play<&S::primed, &S::read, &S::write>("slot_against_write", kDeep),
    play<&S::primed, &S::read, &S::write>("slot_against_write_hot", kHot),
    play<&S::primed, &S::read, &S::write>("spins", {.preemptions = 3, .spins = true}),
    play<&S::primed, &S::read, &S::read, &S::write>("one_set",
                                                    {.oddities = 0, .has_timers = false}),
    play<&S::fresh, kReadTwice, kReadTwice, &S::write>("overlap", kWide),
    play<&S::primed, kReadTwice, kWriteTwice>("groups_cleared",
                                              {.has_timers = false, .sets = 0b10}),
    play<&S::primed, &S::read, &S::read, &S::write>(
        "two_sets", {.preemptions = 1, .has_timers = false, .sets = 0b10}),
    play<&S::primed, &S::read, &S::try_write>("try_against_slot", kDeep),
    play<&S::fresh, &S::try_read, &S::try_write, &S::write>("tries", kWide),
    play<&S::primed, &S::read_and_assert, &S::write_and_assert>("assertions", kTwo),

    // Releases against a thread that comes to park.
    play<kSlotRead, &S::end_read, &S::write>("slot_against_sweep", kDeep),
    play<kCountedRead, &S::end_read, &S::write>("count_against_park", kDeeper),
    play<&S::written, &S::end_write, &S::read>("store_against_reader", kDeeper),
    play<&S::written, &S::end_write, &S::write>("store_against_writer", kDeeper),

    // The queues at the gate.
    play<&S::written, &S::last<&S::end_write>, &S::write, &S::peruse>("designated_waker", kWide),
    play<&S::written, &S::last<&S::end_write>, &S::read, &S::write, &S::write>(
        "waker_after_hand_off", {.preemptions = 0, .has_timers = false}),
    play<&S::written, &S::barge<1>, &S::read>("hand_off_to_reader", kDeep),
    play<&S::written, &S::barge<3>, &S::write>("hand_off_to_writer", {.clock = Clock::kRaces}),
    play<&S::primed, &S::write_fairly, &S::write, &S::read>("unlock_fair", kWide),

    // Timeouts. A bystander's read outlasts the case, so nothing else rescues a stranded thread.
    play<&S::read_by<kBystander, true>, &S::write_in_vain, &S::read, &S::peruse>(
        "writer_gives_up_on_slot", {.preemptions = 1, .oddities = 0}),
    play<&S::read_by<kBystander, false>, &S::write_in_vain, &S::read, &S::peruse>(
        "writer_gives_up_on_count", {.preemptions = 1, .oddities = 0}),
    play<&S::read_and_upgradable<true>, &S::upgrade_in_vain, &S::read>("upgrade_gives_up_on_slot",
                                                                       {.oddities = 0}),
    play<&S::read_and_upgradable<false>, &S::upgrade_in_vain, &S::read>("upgrade_gives_up_on_count",
                                                                        {.clock = Clock::kJumps}),
    play<kSlotRead, &S::end_read, &S::each<&S::timed_write, &S::write>>("timeout_against_slot",
                                                                        {.clock = Clock::kJumps}),
    play<kCountedRead, &S::end_read, &S::each<&S::timed_write, &S::write>>(
        "timeout_against_count", {.clock = Clock::kJumps}),
    play<kSlotRead, &S::end_read, &S::upgrade<true>, &S::write>("upgrade_timeout_against_write",
                                                                {.preemptions = 1, .oddities = 0}),
    play<&S::written, &S::last<&S::end_write>, &S::timed_write, &S::write>("woken_writer_gives_up",
                                                                           kTimed),
    play<&S::written, &S::end_write, &S::timed_read, &S::write>("hand_off_against_timeout", kTimed),
    play<&S::read_by<kBystander, true>, &S::write_too_late, &S::read_at_once>("expired_write", {}),
    play<&S::read_and_upgradable<true>, &S::upgrade_too_late, &S::read_at_once>("expired_upgrade",
                                                                                {}),

    // Changes of mode.
    play<&S::primed, &S::upgrade<false>, &S::read>("upgrade_against_slot", kDeep),
    play<&S::primed, &S::upgrade<false>, &S::upgrade<false>, &S::write>("upgrades", kWide),
    play<&S::written, &S::downgrade<false>, &S::write, &S::read>("downgrade", kWide),
    play<&S::written, &S::downgrade<true>, &S::write, &S::read>("downgrade_twice", kWide),
    play<&S::written, &S::downgrade_and_stay, &S::read>("downgrade_admits_readers", kDeep),

    // Recursive reads.
    play<kSlotRead, &S::read_again, &S::write>("recursive_from_slot", kDeep),
    play<kSlotRead, &S::read_again, &S::try_write>("recursive_against_try", kDeep),
    play<kCountedRead, &S::read_again, &S::write>("recursive_from_count", kDeep),
    play<kCountedRead, &S::end_read, &S::join_readers, &S::write>("recursive_stranger", kWide),

    // Plain reads that a reader waits for.
    play<kSlotRead, &S::nest, &S::write>("nested_in_a_slot", {}),
    play<kCountedRead, &S::nest, &S::write>("nested_in_a_count", {}),
    play<&S::read_and_known_to_nest, &S::nest, &S::write>("nested_in_an_open_spin",
                                                          {.spins = true}),
    play<&S::read_and_known_to_nest, &S::end_read, &S::read, &S::write>(
        "open_spin", {.preemptions = 1, .has_timers = false, .spins = true}),
    play<kCountedRead, &S::nest, &S::upgrade<false>>("nested_against_upgrade", {}),
    play<kSlotRead, &S::await_help, &S::give_help, &S::write>("helper", kTimed),
    play<kSlotRead, &S::end_read_by_unlock, &S::write>("unlock_ends_a_slot", kDeep),
    play<kCountedRead, &S::end_read_by_unlock, &S::write>("unlock_ends_a_count", kDeep),

    // Reads that end on another thread.
    play<&S::slot_read_from_elsewhere, &S::end_read, &S::write>("travels", kDeep),
    play<&S::slot_read_from_elsewhere, &S::end_read, &S::try_write>("travels_against_try", kDeep),
    play<&S::slot_read_from_elsewhere, &S::end_read, kReadTwice>("travels_beside_reads", kDeep),
    play<&S::slot_read_from_elsewhere, &S::end_read, &S::read, &S::write>("travels_beside_both",
                                                                          kWide),
    play<&S::two_slot_reads, &S::end_read, &S::end_read, &S::write>("sweep_against_owner", kTwo),
    play<&S::two_slot_reads, &S::read, &S::end_read, &S::end_read, &S::write>(
        "two_travel", {.exhaustive = false, .has_timers = false}),

    play<&S::primed, &S::each<&S::read, &S::timed_write, &S::join_readers>,
         &S::each<&S::upgrade<true>, &S::read, &S::write_fairly>,
         &S::each<&S::timed_read, &S::write, &S::read>, &S::each<&S::read, &S::read, &S::try_write>,
         &S::each<&S::write, &S::peruse, &S::upgrade<false>>>(
        "mix", {.exhaustive = false, .clock = Clock::kRaces, .spins = true, .sets = 0b01010}),

    // Readers and writers that nap, beside those that queue.
    play<&S::written, &S::each<&S::end_write, &S::become_frequent_waiter, &S::write>,
         &S::each<&S::become_frequent_waiter, &S::read, &S::become_frequent_waiter, &S::read>,
         &S::each<&S::read, &S::become_frequent_waiter, &S::write>,
         &S::each<&S::become_frequent_waiter, &S::timed_read, &S::read>>(
        "turns", {.exhaustive = false, .spins = true}),
};

// Thread 1 finds a writer when it comes, and again when it has been woken. Others may count on it
// by then, so it naps only the first time, and with a deadline not at all.
template <auto kPart, int kNaps>
struct NapsOnce : Scene {
  NapsOnce() { written(); }
  void run(int thread) {
    if (thread == 1) {
      become_frequent_waiter();
      return (this->*kPart)();
    }
    let_others_run();
    as_thread(1, [this] { become_frequent_waiter(); });
    end_write();
    if (!lock.try_lock()) return;
    let_others_run();
    end_write();
  }
  ~NapsOnce() { check(count_naps() == kNaps, "the wrong number of naps"); }
};
constexpr Plan kNapping{.oddities = 0, .random = 0, .spins = true};
const Case<NapsOnce<&S::read, 1>> reader_naps("reader_naps_only_before_it_queues", kNapping);
const Case<NapsOnce<&S::write, 1>> writer_naps("writer_naps_only_before_it_queues", kNapping);
const Case<NapsOnce<&S::timed_read, 0>> no_nap("no_nap_with_a_deadline", kNapping);

// Two locks have the same slot, bucket and flag. Thread 0 holds both, the first by that slot.
struct Neighbours {
  Scene first;
  Scene second;
  Neighbours() {
    second.primed();
    first.read_by<0, true>();
    as_thread(0, [this] { second.lock.lock_shared(); });
  }
  void run(int thread) {
    if (thread == 1) return first.write();
    if (thread == 2) return second.write();
    second.end_read();
    first.end_read();
    second.read();
  }
};
const Case<Neighbours> neighbours(
    "neighbours", {.threads = 3, .preemptions = 1, .random = 5'000, .has_timers = false});

// Thread 1 frees the lock once it has had it, perhaps while thread 0's release has not returned.
template <auto kLock, auto kUnlock, bool kPrimed = false, int kBegunBy = 0>
struct Freed {
  RwLock* lock = new RwLock;
  Freed() {
    if (kPrimed) prime(*lock);
    as_thread(kBegunBy, [this] { (lock->*kLock)(); });
  }
  void run(int thread) {
    if (thread == 0) return (lock->*kUnlock)();
    lock->lock();
    lock->unlock();
    delete lock;
  }
};
using L = RwLock;
constexpr Plan kFreed = {.preemptions = 3, .random = 2'000, .has_timers = false};
const Case<Freed<&L::lock, &L::unlock>> freed("freed_after_write", kFreed);
const Case<Freed<&L::lock, &L::unlock_fair>> freed_fair("freed_after_unlock_fair", kFreed);
const Case<Freed<&L::lock_upgrade, &L::unlock_upgrade>> freed_upgrade("freed_after_upgrader",
                                                                      kFreed);
const Case<Freed<&L::lock_shared, &L::unlock_shared>> freed_count("freed_after_count", kFreed);
const Case<Freed<&L::lock_shared, &L::unlock_shared, true>> freed_slot("freed_after_slot", kFreed);
const Case<Freed<&L::lock_shared, &L::unlock_shared, true, kBystander>> freed_sweep(
    "freed_after_sweep", kFreed);

// Thread 0's read began elsewhere, and its end makes the count negative. A counted read then brings
// the count back to zero, which must not let the writer in and the lock be freed.
struct FreedAfterAReadBetween : Freed<&L::lock_shared, &L::unlock_shared, true, kBystander> {
  void run(int thread) {
    if (thread == 1 && lock->try_lock_shared()) lock->unlock_shared();
    Freed::run(thread);
  }
};
const Case<FreedAfterAReadBetween> between("freed_after_a_read_that_came_between", kFreed);

}  // namespace
}  // namespace parklot::model
