// How a thread waits for a Mutex's condition.
// See parking/internal/lot/tuning.h for the rules of such a file.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_MUTEX_TUNING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_MUTEX_TUNING_H_

#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal::tuning {

// Before a thread sleeps for a Mutex's condition, it lets go of the lock and looks again this many
// times. The gap before the first look is about what another CPU needs to take the lock, and each
// later gap is twice as long. More looks get in the way of the lock's other users.
#ifdef PARKLOT_INTERNAL_MODEL
constexpr std::uint8_t kLooksAtACondition = 1;
#else
constexpr std::uint8_t kLooksAtACondition = 4;
#endif
constexpr Nanos kFirstGapBeforeALook = 100;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PRIMITIVES_INTERNAL_MUTEX_TUNING_H_
