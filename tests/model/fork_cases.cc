// The repair of a forked child. Thread 0 is the one that forked. The others have been started
// since, perhaps by a fork handler that ran before parklot's.
#include <array>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/primitives/semaphore.h"
#include "parklot/tests/model/locks.h"
#include "parklot/tests/model/rw_locks.h"

namespace parklot::model {
namespace {

// A thread that the child does not have. It has the second set of rows to itself.
constexpr int kDead = kMaxThreads - 1;

// Adds the case once for each way in which a child can learn of the fork.
template <typename T>
struct Forks {
  Forks(const char* name, const char* name_with_handlers, Plan plan = {}) noexcept {
    plan.random = 2'000;
    plan.has_timers = false;
    plan.sets = 1U << kDead;
    plan.fork = Fork::kZeroesAPage;
    Case<T>(name, plan);
    plan.fork = Fork::kRunsHandlers;
    Case<T>(name_with_handlers, plan);
  }
};

// At the fork, other threads held each of the table's own locks, and a pin.
struct TableWasBusy : Locked<Mutex> {
  internal::Waiter dead_waiter;
  TableWasBusy() {
    lock.lock();
    internal::fence_state().lock.lock();
    internal::fence_state().pins[0].fetch_add(1, kRelaxed);
    internal::LotState& state = internal::lot_state();
    state.forks.repair_lock.lock();
    state.buckets[0].lock.lock();
    state.buckets[0].root = &dead_waiter;
    fork_without_child_handlers();
  }
  void run(int thread) {
    if (thread != 0) return pass();
    fork_handlers().in_child();
    lock.unlock();
  }
};
const Forks<TableWasBusy> busy("table_was_busy", "table_was_busy_handlers");
const Forks<TableWasBusy> crowd("three_await_the_repair", "three_await_the_repair_handlers",
                                {.threads = 3, .preemptions = 1});

// Nothing but the marks of the fork orders the second thread's look at the queue after the repair.
struct FirstUse : TableWasBusy {
  void run(int /*thread*/) { unpark_one(&lock); }
  ~FirstUse() { lock.unlock(); }
};
const Forks<FirstUse> first_use("first_use", "first_use_handlers");

// The flag was kPinned for a thread that the child does not have, and must be able to cool again.
struct FlagWasPinned : Locked<Mutex> {
  FlagWasPinned() {
    lock.lock();
    internal::HeatPin(&lock).lend(1);
    try_cooling(&lock);
    check(heat_of(&lock) == internal::Heat::kPinned, "a flag with a pin was not marked");
    fork_without_child_handlers();
  }
  void run(int thread) {
    if (thread != 0) return pass();
    lock.unlock();
    fork_handlers().in_child();
  }
};
const Forks<FlagWasPinned> pinned("flag_was_pinned", "flag_was_pinned_handlers");

// The forking thread has a pin, which the repair forgets with all the others.
struct PinOutlivesTheFork : Locked<Mutex> {
  std::optional<internal::HeatPin> pin{&lock};
  PinOutlivesTheFork() { fork_without_child_handlers(); }
  void run(int thread) {
    if (thread != 0) return pass();
    fork_handlers().in_child();
    pin.reset();
    pass();
  }
};
const Forks<PinOutlivesTheFork> outlives("pin_outlives_the_fork", "pin_outlives_the_fork_handlers");

// An RwLock that every thread's next read may take by its slot.
struct Primed : Locked<RwLock> {
  Primed() { prime(lock); }
  void begin_read_as(int thread) {
    as_thread(thread, [this] { lock.lock_shared(); });
  }
  void expect_a_reader() { check(!lock.try_lock(), "a read was forgotten"); }
};

// The forking thread holds the lock, and a dead thread had claimed its slot too late.
struct DeadThreadWasTurningBack : Primed {
  DeadThreadWasTurningBack() {
    lock.lock();
    const std::uint32_t row = internal::find_or_take_row(thread_pointers[0]);
    check(internal::SlotRef(row, &lock).try_claim(), "the slot was taken");
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) {
    if (thread == 0) return lock.unlock();
    {
      const std::shared_lock outer(lock);
      const std::shared_lock inner(lock);
    }
    check(lock.try_lock(), "a dead thread's slot kept a writer out");
    lock.unlock();
  }
};
const Forks<DeadThreadWasTurningBack> turning("dead_thread_was_turning_back",
                                              "dead_thread_was_turning_back_handlers");

// The read was moved to the forking thread before the fork.
struct InheritsARead : Primed {
  InheritsARead() {
    begin_read_as(kDead);
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) {
    if (thread != 0) return pass();
    section.pass();
    lock.unlock_shared();
  }
};
const Forks<InheritsARead> moved("inherits_a_read", "inherits_a_read_handlers");

struct NewThreadReads : Primed {
  NewThreadReads() { as_thread(0, fork_without_child_handlers); }
  void run(int thread) {
    if (thread == 0) return fork_handlers().in_child();
    const std::shared_lock guard(lock);
    let_others_run();
    expect_a_reader();
  }
};
const Forks<NewThreadReads> early("new_thread_reads", "new_thread_reads_handlers");

// Either thread may be the one that repairs, and the writer must wait for both reads.
struct ForkerReads : Primed {
  ForkerReads() {
    begin_read_as(0);
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) {
    if (thread != 0) return pass();
    if (lock.try_lock_shared()) lock.unlock_shared();
    lock.lock_shared_recursive();
    lock.unlock_shared();
    section.pass();
    lock.unlock_shared();
  }
};
const Forks<ForkerReads> forker("forker_reads", "forker_reads_handlers");

// The forking thread's first act is to end its read, while a new thread repairs, takes its row and
// reads.
struct ForkerEndsItsRead : Primed {
  ForkerEndsItsRead() {
    begin_read_as(0);
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) {
    if (thread == 0) return lock.unlock_shared();
    for (int round = 0; round < 2; ++round) {
      const std::shared_lock guard(lock);
      expect_a_reader();
    }
  }
};
const Forks<ForkerEndsItsRead> ending("forker_ends_its_read", "forker_ends_its_read_handlers",
                                      {.share_a_home = true});

// The child makes the lock anew while the forking thread's slot still names it. Each thread then
// begins a read in its own way.
enum class FirstRead { kPlain, kTried, kRecursive, kDowngraded, kFromUpgrade };

template <FirstRead... kReads>
struct MadeAnew : Primed {
  MadeAnew() {
    begin_read_as(0);
    as_thread(0, fork_without_child_handlers);
    std::construct_at(&lock);
  }
  void run(int thread) {
    const FirstRead how = std::array{kReads...}[thread];
    if (how == FirstRead::kDowngraded) {
      lock.lock();
      section.pass();
      lock.unlock_and_lock_shared();
    } else if (how == FirstRead::kFromUpgrade) {
      lock.lock_upgrade();
      lock.unlock_upgrade_and_lock_shared();
    } else if (how == FirstRead::kRecursive) {
      lock.lock_shared_recursive();
    } else if (how == FirstRead::kPlain || !lock.try_lock_shared()) {
      lock.lock_shared();
    }
    // This one overlaps, and so sets the bit of the group that has the old slot.
    if (lock.try_lock_shared()) lock.unlock_shared();
    if (how == FirstRead::kTried) expect_a_reader();
    static_cast<void>(section.passes());
    lock.unlock_shared();
    if (thread != 0) pass();
  }
};
using enum FirstRead;
const Forks<MadeAnew<kPlain, kPlain>> plain("made_anew", "made_anew_handlers", {.oddities = 0});
const Forks<MadeAnew<kFromUpgrade, kTried>> tried("made_anew_and_tried",
                                                  "made_anew_and_tried_handlers", {.oddities = 0});
const Forks<MadeAnew<kRecursive, kDowngraded>> again("made_anew_and_written",
                                                     "made_anew_and_written_handlers",
                                                     {.oddities = 0});

// One thread forks in turn, and another holds a read by slot, while the first child handler is
// still to run. That handler must not repair a second time.
template <int kForker>
struct ForksAgain : Primed {
  ForksAgain() { as_thread(0, fork_without_child_handlers); }
  void run(int thread) {
    if (thread == kForker) {
      fork_handlers().before();
      fork_handlers().in_parent();
    }
    if (thread == 0) return fork_handlers().in_child();
    if (thread == kForker) return;
    const std::shared_lock guard(lock);
    let_others_run();
    expect_a_reader();
  }
  ~ForksAgain() {
    check(!internal::may_have_forked(), "a fork was left under way");
    // Setting the table up counts as the first.
    check(internal::fork_epoch() == 2, "the child was not repaired exactly once");
  }
};
const Forks<ForksAgain<0>> nested("handler_forks", "handler_forks_handlers");
const Forks<ForksAgain<1>> twice("forks_again", "forks_again_handlers",
                                 {.threads = 3, .oddities = 0});

// In a new PID namespace, the child has the id that its parent has outside.
struct ChildHasTheSameId : Primed {
  ChildHasTheSameId() {
    internal::lot_state().buckets[0].lock.lock();
    as_thread(0, fork_handlers().before);
  }
  void run(int /*thread*/) { fork_handlers().in_child(); }
};
const Case<ChildHasTheSameId> same_id("child_has_the_same_id",
                                      {.threads = 1, .random = 0, .fork = Fork::kRunsHandlers});

// No handler ran for the first fork, and the grandchild is given the id of its grandparent.
struct GrandchildHasAnOldId : Primed {
  GrandchildHasAnOldId() {
    become_process(2);
    as_thread(0, fork_handlers().before);
    become_process(1);
  }
  void run(int /*thread*/) { fork_handlers().in_child(); }
};
const Case<GrandchildHasAnOldId> old_id("grandchild_has_an_old_id",
                                        {.threads = 1, .random = 0, .fork = Fork::kRunsHandlers});

// In the parent: a read by slot ends while another thread forks.
struct ReadEndsDuringAFork : Primed {
  ReadEndsDuringAFork() { begin_read_as(1); }
  void run(int thread) {
    if (thread != 0) return lock.unlock_shared();
    fork_handlers().before();
    fork_handlers().in_parent();
  }
};
const Case<ReadEndsDuringAFork> ends("read_ends_during_a_fork",
                                     {.random = 0, .fork = Fork::kRunsHandlers});

// A signal's handler releases while thread 1 has yet to repair the table, or is doing so. It must
// neither wait for that nor lose the wake.
struct ReleasesBeforeTheRepair {
  Semaphore semaphore;
  ReleasesBeforeTheRepair() {
    internal::lot_state().buckets[internal::bucket_of(&semaphore)].lock.lock();
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) { thread == 0 ? semaphore.release() : semaphore.acquire(); }
  ~ReleasesBeforeTheRepair() { internal::notice_fork(); }
};
const Forks<ReleasesBeforeTheRepair> releases("release", "release_handlers");

// The guard was made by a thread that the child does not have.
template <bool kConstructsAnew>
struct InheritsAGuard {
  using Pair = PairLock<int>;
  Pair pair;
  Pair::ReadGuard* guard = nullptr;
  InheritsAGuard() {
    as_thread(kDead, [this] { guard = new Pair::ReadGuard(pair.read()); });
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) {
    if (thread == 0) return fork_handlers().in_child();
    if (kConstructsAnew) std::construct_at(&pair);
    pair.store(1);
    let_others_run();
    check(!!pair.try_write() == kConstructsAnew, "the guard's read was lost, or outlived its lock");
  }
};
const Forks<InheritsAGuard<false>> inherits("inherits_a_guard", "inherits_a_guard_handlers");
const Forks<InheritsAGuard<true>> anew("pair_lock_made_anew", "pair_lock_made_anew_handlers");

}  // namespace
}  // namespace parklot::model
