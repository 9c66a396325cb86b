// How many waits may finish, one after another, before an event loop gets its thread back.
//
// A coroutine that pops from a queue which is never empty would otherwise never suspend, and the
// loop's sockets and timers would starve. A trip through the loop costs a few system calls, so the
// budget is generous in number. It also runs out after a time, since the user's work between two
// waits may be long.
#ifndef PARKLOT_PARKING_INTERNAL_ASYNC_BUDGET_H_
#define PARKLOT_PARKING_INTERNAL_ASYNC_BUDGET_H_

#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

class Budget {
 public:
  void refill() noexcept { spent_ = 0; }

  [[nodiscard]] bool has_room() const noexcept { return spent_ < tuning::kMostWaitsInARow; }

  void spend() noexcept {
    if (++spent_ % tuning::kWaitsPerLook != 0) return;
    const Nanos now = steady_now();
    if (spent_ == tuning::kWaitsPerLook) first_look_ = now;
    if (now - first_look_ >= tuning::kLongestRowOfWaits) spent_ = tuning::kMostWaitsInARow;
  }

 private:
  std::uint32_t spent_ = 0;
  Nanos first_look_ = 0;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_ASYNC_BUDGET_H_
