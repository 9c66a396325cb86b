// An RwLock and a PairLock that use the same reader slot.
#include <mutex>
#include <shared_mutex>

#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Thread 0 takes thread 1's row for a guard, and then ends a counted read of the RwLock. It must
// not take the slot for its own when thread 1, too late, has just claimed it.
struct GuardLeavesNoOwner {
  PairLock<int> pair;
  // The first side's counter follows one word.
  RwLock& lock = make_in_bucket<RwLock>(internal::bucket_of(reinterpret_cast<char*>(&pair) + 8));

  GuardLeavesNoOwner() {
    as_thread(0, [this] { lock.lock_shared(); });
    as_thread(1, [this] { const std::shared_lock by_slot(lock); });
  }
  void run(int thread) {
    if (thread == 0) {
      pair.read().reset();
      return lock.unlock_shared();
    }
    lock.lock_shared();
    check(!lock.try_lock(), "a writer passed a reader");
    lock.unlock_shared();
  }
  ~GuardLeavesNoOwner() { check(lock.try_lock(), "the lock did not end free"); }
};
const Case<GuardLeavesNoOwner> no_owner("guard_leaves_no_owner",
                                        {.preemptions = 3, .random = 3'000, .share_a_home = true});

}  // namespace
}  // namespace parklot::model
