// Locking and unlocking in a mode that is known when compiling.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_GUARD_MODES_H_
#define PARKLOT_PRIMITIVES_INTERNAL_GUARD_MODES_H_

#include "parklot/parking/internal/diagnostics/hooks/hold_mode.h"
#include "parklot/platform/thread_annotations.h"

namespace parklot::internal {

template <HoldMode Mode, typename Lock>
void lock_in(Lock& lock) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
  if constexpr (Mode == HoldMode::kShared) {
    lock.lock_shared();
  } else if constexpr (Mode == HoldMode::kUpgrade) {
    lock.lock_upgrade();
  } else {
    lock.lock();
  }
}

template <HoldMode Mode, typename Lock>
void unlock_in(Lock& lock) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
  if constexpr (Mode == HoldMode::kShared) {
    lock.unlock_shared();
  } else if constexpr (Mode == HoldMode::kUpgrade) {
    lock.unlock_upgrade();
  } else {
    lock.unlock();
  }
}

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_GUARD_MODES_H_
