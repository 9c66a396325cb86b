#include "parklot/primitives/ring_parts.h"

#include "parklot/parking/spin.h"
#include "parklot/parking/tuning.h"

namespace parklot::internal {

void back_off_from_ring() noexcept {
  Spin(tuning::kRingCollisionGap, tuning::kRingCollisionGap).pause();
}

}  // namespace parklot::internal
