// Rows of reader slots that change hands. Every thread here has the same home row.
#include <cstdint>
#include <mutex>
#include <shared_mutex>

#include "parklot/parking/internal/readers/rows.h"
#include "parklot/parking/internal/readers/state.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/case.h"
#include "parklot/tests/model/rw_locks.h"

namespace parklot::model {
namespace {

constexpr Plan kTwo = {
    .preemptions = 3, .random = 3'000, .has_timers = false, .share_a_home = true};
constexpr Plan kThree = {
    .threads = 3, .oddities = 0, .random = 10'000, .has_timers = false, .share_a_home = true};

void take_row() { internal::find_or_take_row(internal::thread_pointer()); }

// A lock that every thread may read by slot. It must end free.
struct Scene {
  RwLock& lock = make_in_bucket<RwLock>(0);
  Plain<int> value{0};

  Scene() { prime(lock); }
  ~Scene() { check(lock.try_lock(), "the lock did not end free"); }

  void read() {
    const std::shared_lock guard(lock);
    const int seen = value;
    step();
    check(value == seen, "a writer beside a reader");
  }

  void write() {
    const std::lock_guard guard(lock);
    value = value + 1;
  }
};

// The writer must not overlook a row that is being used for the first time.
struct FirstRead : Scene {
  void run(int thread) { thread == 0 ? write() : read(); }
};
const Case<FirstRead> first("first_read", kTwo);
const Case<FirstRead> two_newcomers("two_newcomers", kThree);

// Thread 0 has its home, and thread 1 comes to take that. Thread 2, if there is one, writes.
struct Evicted : Scene {
  Evicted() { as_thread(0, take_row); }
  void run(int thread) {
    if (thread == 0) return read();
    thread == 1 ? take_row() : write();
  }
};
const Case<Evicted> evicted("evicted_during_a_read", kTwo);
const Case<Evicted> evicted_and_written("evicted_and_written", kThree);

// The same when no row is vacant, and those that have been used belong to threads that have ended.
struct EvictedFromAFullSet : Scene {
  EvictedFromAFullSet() {
    as_thread(0, take_row);
    auto& owners = internal::reader_state().ownership.owners;
    for (std::uint32_t row = 1; row < internal::kRowsPerSet; ++row) {
      owners[row].store(std::uintptr_t{4} * row, kRelaxed);
    }
  }
  void run(int thread) { thread == 2 ? write() : read(); }
};
const Case<EvictedFromAFullSet> full("full_set", kThree);

// Thread 1 takes the row while it holds a counted read, and may end that read by emptying the slot
// that thread 0 has claimed there. Thread 2, if there is one, writes.
struct FormerOwnerClaims : Scene {
  FormerOwnerClaims() {
    as_thread(0, take_row);
    as_thread(1, [this] { check(lock.try_lock_shared(), "the set-up's read failed"); });
  }
  void run(int thread) {
    if (thread != 1) return thread == 0 ? read() : write();
    take_row();
    lock.unlock_shared();
  }
};
const Case<FormerOwnerClaims> former("former_owner_claims", kTwo);
const Case<FormerOwnerClaims> former_written("former_owner_turns_back", kThree);

// Thread 0 has been moved from its home, and joins its own read there while a writer comes.
struct RecursiveAwayFromHome : Scene {
  RecursiveAwayFromHome() {
    as_thread(0, take_row);
    as_thread(2, take_row);
    as_thread(0, [this] { lock.lock_shared(); });
  }
  void run(int thread) {
    if (thread == 1) return write();
    lock.lock_shared_recursive();
    lock.unlock_shared();
    check(value == 0, "a writer beside a reader");
    lock.unlock_shared();
  }
};
const Case<RecursiveAwayFromHome> recursive("recursive_away_from_home", kTwo);

// The reader is thread 1, and the newcomer thread 2.
struct PairEvicted {
  PairLock<Plain<int>> pair;
  PairEvicted() { as_thread(1, take_row); }
  void run(int thread) {
    if (thread == 2) return take_row();
    if (thread == 1) return check(*pair.read() <= 2, "a value that was never written");
    for (const int value : {1, 2}) *pair.write() = value;
  }
};
const Case<PairEvicted> pair("pair_lock", kThree);

}  // namespace
}  // namespace parklot::model
