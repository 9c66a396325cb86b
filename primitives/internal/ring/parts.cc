#include "parklot/primitives/internal/ring/parts.h"

#include "parklot/parking/internal/spin.h"
#include "parklot/parking/internal/tuning.h"

namespace parklot::internal {

void back_off_from_ring() noexcept { stay_away(tuning::kRingCollisionGap); }

}  // namespace parklot::internal
