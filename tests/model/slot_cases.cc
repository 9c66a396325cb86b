// An RwLock and a PairLock that use the same reader slot.
#include <mutex>
#include <shared_mutex>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/case.h"
#include "parklot/tests/model/rw_locks.h"

namespace parklot::model {
namespace {

// Thread 0 takes thread 1's row for a guard, and then ends a counted read of the RwLock. Thread
// 1 may claim the slot there before, during or after that.
struct SharesASlot {
  PairLock<int> pair;
  // The first side's counter follows one word.
  RwLock& lock = make_in_bucket<RwLock>(internal::bucket_of(reinterpret_cast<char*>(&pair) + 8));

  SharesASlot() {
    as_thread(0, [this] { lock.lock_shared(); });
    prime(lock);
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
  ~SharesASlot() { check(lock.try_lock(), "the lock did not end free"); }
};
const Case<SharesASlot> shares("shared_with_a_guard",
                               {.preemptions = 3, .random = 3'000, .share_a_home = true});

}  // namespace
}  // namespace parklot::model
