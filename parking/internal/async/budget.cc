#include "parklot/parking/internal/async/budget.h"

#include "parklot/parking/internal/async/tuning.h"

namespace parklot::internal {

bool Budget::has_room() const noexcept { return spent_ < tuning::kMostWaitsInARow; }

void Budget::spend() noexcept {
  if (++spent_ % tuning::kWaitsPerLook != 0) return;
  const Nanos now = steady_now();
  if (spent_ == tuning::kWaitsPerLook) first_look_ = now;
  if (now - first_look_ >= tuning::kLongestRowOfWaits) spent_ = tuning::kMostWaitsInARow;
}

}  // namespace parklot::internal
