// The repair of a forked child. Thread 0 is the one that forked, and runs parklot's child handlers.
// The others were started by a handler that ran earlier, and use the table meanwhile.
#include <memory>
#include <mutex>
#include <shared_mutex>

#include "parklot/parking/heat.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

constexpr Plan kFork = {.random = 3'000, .forks = true};

// A thread that the child does not have. It has the second row of slots to itself.
constexpr int kDead = kMaxThreads - 1;
constexpr Plan kForkWithDeadRow = {.random = 3'000, .rows = 1U << kDead, .forks = true};

// At the fork, other threads held each of the table's own locks and a pin.
struct TableWasBusy : Locked<Mutex> {
  TableWasBusy() {
    lock.lock();
    internal::ProcessState& state = internal::process_state();
    state.heating.lock.lock();
    state.buckets[0].lock.lock();
    state.pins[0].fetch_add(1, kRelaxed);
    fork_without_child_handlers();
  }
  void run(int thread) {
    if (thread != 0) return pass();
    fork_handlers().in_child();
    lock.unlock();
  }
};
const Case<TableWasBusy> busy("table_was_busy", kFork);
const Case<TableWasBusy> crowd("three_await_the_repair",
                               {.threads = 3, .preemptions = 1, .random = 3'000, .forks = true});

// An RwLock that every thread's next read may take by its slot.
struct Primed : Locked<RwLock> {
  Primed() {
    for (int thread = 0; thread < kMaxThreads; ++thread) {
      as_thread(thread, [this] { const std::shared_lock guard(lock); });
    }
  }
  void begin_read_as(int thread) {
    as_thread(thread, [this] { lock.lock_shared(); });
  }
  void expect_a_reader() { check(!lock.try_lock(), "a read was forgotten"); }
};

struct DeadThreadRead : Primed {
  DeadThreadRead() {
    begin_read_as(kDead);
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) {
    if (thread == 0) return fork_handlers().in_child();
    check(lock.try_lock(), "a dead thread's slot kept a writer out");
    lock.unlock();
  }
};
const Case<DeadThreadRead> dead("dead_thread_read", kForkWithDeadRow);

// Thread 1 is a new thread that has been given the name of the dead reader.
struct NameIsReused : Primed {
  NameIsReused() {
    begin_read_as(1);
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) {
    if (thread == 0) return fork_handlers().in_child();
    check(lock.try_lock_shared(), "a try to read failed among readers");
    lock.unlock_shared();
  }
};
const Case<NameIsReused> reused("name_is_reused", kFork);

struct NewThreadReads : Primed {
  NewThreadReads() { as_thread(0, fork_without_child_handlers); }
  void run(int thread) {
    if (thread == 0) return fork_handlers().in_child();
    const std::shared_lock guard(lock);
    let_others_run();
    expect_a_reader();
  }
};
const Case<NewThreadReads> early("new_thread_reads", kFork);

// Either thread may be the one that repairs.
struct ForkerReads : Primed {
  ForkerReads() {
    begin_read_as(0);
    as_thread(0, fork_without_child_handlers);
  }
  void run(int thread) {
    if (thread != 0) return expect_a_reader();
    fork_handlers().in_child();
    let_others_run();
    lock.unlock_shared();
  }
};
const Case<ForkerReads> forker("forker_reads", kFork);

// A new thread forks in turn, and holds a read by slot, while the first child handler is still to
// run. That handler must not repair a second time.
struct ForksAgain : Primed {
  ForksAgain() { as_thread(0, fork_without_child_handlers); }
  void run(int thread) {
    if (thread == 0) return fork_handlers().in_child();
    if (thread == 1) {
      fork_handlers().before();
      return fork_handlers().in_parent();
    }
    const std::shared_lock guard(lock);
    let_others_run();
    expect_a_reader();
  }
  ~ForksAgain() { check(!internal::fork_is_under_way(), "the count of forks did not end at zero"); }
};
const Case<ForksAgain> again("forks_again",
                             {.threads = 3, .oddities = 0, .random = 3'000, .forks = true});

// In a new PID namespace, the child has the id that its parent has outside.
struct ChildHasTheSameId : Primed {
  ChildHasTheSameId() {
    begin_read_as(kDead);
    as_thread(0, fork_handlers().before);
  }
  void run(int /*thread*/) { fork_handlers().in_child(); }
};
const Case<ChildHasTheSameId> same_id("child_has_the_same_id",
                                      {.threads = 1, .random = 0, .forks = true});

// In the parent: a read moves from its slot to the count while a writer comes, or waits for it.
struct ReadMovesUnderAWriter : Primed {
  ReadMovesUnderAWriter() { begin_read_as(0); }
  void run(int thread) {
    if (thread != 0) return pass();
    fork_handlers().before();
    fork_handlers().in_parent();
    section.pass();
    lock.unlock_shared();
  }
};
const Case<ReadMovesUnderAWriter> moves("read_moves_under_a_writer", kFork);

// In the parent: a read by slot ends while another thread forks.
struct ReadEndsDuringAFork : Primed {
  ReadEndsDuringAFork() { begin_read_as(1); }
  void run(int thread) {
    if (thread != 0) return lock.unlock_shared();
    fork_handlers().before();
    fork_handlers().in_parent();
  }
};
const Case<ReadEndsDuringAFork> ends("read_ends_during_a_fork", kFork);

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
const Case<InheritsAGuard<false>> inherits("inherits_a_guard", kFork);
const Case<InheritsAGuard<true>> anew("pair_lock_constructed_anew", kFork);

}  // namespace
}  // namespace parklot::model
