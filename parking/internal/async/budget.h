// How many waits may finish, one after another, before an event loop gets its thread back.
//
// A coroutine that pops from a queue which is never empty would otherwise never suspend, and the
// loop's sockets and timers would starve. A trip through the loop costs a few system calls, so the
// budget is generous in number. It also runs out after a time, since the user's work between two
// waits may be long.
#ifndef PARKLOT_PARKING_INTERNAL_ASYNC_BUDGET_H_
#define PARKLOT_PARKING_INTERNAL_ASYNC_BUDGET_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

class PARKLOT_INTERNAL_API Budget {
 public:
  void refill() noexcept { spent_ = 0; }

  [[nodiscard]] bool has_room() const noexcept;
  void spend() noexcept;

 private:
  std::uint32_t spent_ = 0;
  Nanos first_look_ = 0;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_ASYNC_BUDGET_H_
