// What the cases of an RwLock share.
#ifndef PARKLOT_TESTS_MODEL_RW_LOCKS_H_
#define PARKLOT_TESTS_MODEL_RW_LOCKS_H_

#include <shared_mutex>

#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {

// For a set-up. Lets every thread's next read use its slot, by reads that overlap. They take no
// row.
inline void prime(RwLock& lock) {
  const std::shared_lock first(lock, std::try_to_lock);
  for (int thread = 0; thread < kMaxThreads; ++thread) {
    as_thread(thread, [&lock] { const std::shared_lock counted(lock, std::try_to_lock); });
  }
}

}  // namespace parklot::model

#endif  // PARKLOT_TESTS_MODEL_RW_LOCKS_H_
