#include "parklot/primitives/internal/ring/parts.h"

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/spin.h"
#include "parklot/parking/internal/throng.h"
#include "parklot/parking/internal/tuning.h"

namespace parklot::internal {

void back_off_from_ring(const void* side, unsigned losses, InThrong in_throng) noexcept {
  if (losses % tuning::kRingTriesPerGap != 0) return;
  // An operation rests once at most, so that it is not sent to the back again and again.
  stay_away_in_turn(side, in_throng == InThrong::kMayRest && losses == 0);
}

bool spin_for_open_claims(absl::FunctionRef<bool()> have_finished) noexcept {
  return spin_until(have_finished, Deadline::never());
}

}  // namespace parklot::internal
