#include "parklot/primitives/internal/fairness/patience.h"

#include "parklot/parking/internal/waiting/tuning.h"

namespace parklot::internal {

bool Patience::is_exhausted() noexcept {
  const Nanos now = steady_now();
  if (end_ == 0) end_ = now + tuning::kFairnessDelay;
  if (lost_turns_ < tuning::kMostLostTurns) ++lost_turns_;
  return now >= end_ || lost_turns_ == tuning::kMostLostTurns;
}

std::uintptr_t Patience::demand() const noexcept {
  return lost_turns_ < tuning::kMostLostTurns ? request::kOffer : request::kHandOver;
}

}  // namespace parklot::internal
