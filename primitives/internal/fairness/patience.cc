#include "parklot/primitives/internal/fairness/patience.h"

#include "parklot/parking/internal/waiting/tuning.h"

namespace parklot::internal {

bool Patience::is_exhausted() noexcept {
  const Nanos now = steady_now();
  if (end_ == 0) end_ = now + tuning::kFairnessDelay;
  if (lost_races_ < tuning::kMostLostRaces) ++lost_races_;
  return now >= end_ || lost_races_ == tuning::kMostLostRaces;
}

std::uintptr_t Patience::demand() const noexcept {
  return lost_races_ < tuning::kMostLostRaces ? request::kOffer : request::kOutright;
}

}  // namespace parklot::internal
