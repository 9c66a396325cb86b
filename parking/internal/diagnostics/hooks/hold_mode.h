// The ways in which a lock can be held.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_HOLD_MODE_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_HOLD_MODE_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

enum class HoldMode : std::uint8_t { kExclusive, kShared, kUpgrade };

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_HOLD_MODE_H_
