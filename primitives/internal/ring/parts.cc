#include "parklot/primitives/internal/ring/parts.h"

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/spin.h"
#include "parklot/parking/internal/throng.h"
#include "parklot/parking/internal/tuning.h"

namespace parklot::internal {

void back_off_from_ring(const void* side, unsigned losses, InThrong in_throng) noexcept {
  if (!has_many_cpus()) return stay_away(tuning::kRingCollisionGap);
  if (losses % tuning::kRingTriesPerGap != 0) return;
  // An operation rests once at most, so that it is not sent to the back again and again.
  stay_away_in_turn(side, in_throng == InThrong::kMayRest && losses == 0);
}

bool spin_for_open_claims(const void* side, std::uint16_t position,
                          absl::FunctionRef<bool()> have_finished) noexcept {
  Hint<std::uint16_t>& stalled = process_state().buckets[bucket_of(side)].stalled_position;
  // The top bit tells a position from the zero that the table starts with.
  const auto mark = static_cast<std::uint16_t>(position | 0x8000);
  if (stalled == mark) return false;
  if (spin_until(have_finished, Deadline::never())) return true;
  stalled = mark;
  return false;
}

}  // namespace parklot::internal
