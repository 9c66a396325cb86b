// An RwLock and a PairLock that use the same reader slot.
#include <mutex>
#include <shared_mutex>

#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Thread 0 has made a guard, which thread 1 ends. Thread 0 ends a counted read of the RwLock, and
// must not take the slot for its own when thread 2 has just claimed it.
struct GuardHasMoved {
  PairLock<int> pair;
  PairLock<int>::ReadGuard* guard = nullptr;
  // The first side's counter follows one word.
  RwLock& lock = make_in_bucket<RwLock>(internal::bucket_of(reinterpret_cast<char*>(&pair) + 8));

  GuardHasMoved() {
    as_thread(0, [this] {
      guard = new PairLock<int>::ReadGuard(pair.read());
      lock.lock_shared();
    });
  }
  void run(int thread) {
    if (thread == 0) return lock.unlock_shared();
    if (thread == 1) return guard->reset();
    lock.lock_shared();
    check(!lock.try_lock(), "a writer passed a reader");
    lock.unlock_shared();
  }
  ~GuardHasMoved() { check(lock.try_lock(), "the lock did not end free"); }
};
const Case<GuardHasMoved> moved("guard_has_moved", {.threads = 3, .random = 3'000});

}  // namespace
}  // namespace parklot::model
