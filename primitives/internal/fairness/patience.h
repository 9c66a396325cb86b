// When a waiter has lost often enough to ask that the lock be handed to it.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_FAIRNESS_PATIENCE_H_
#define PARKLOT_PRIMITIVES_INTERNAL_FAIRNESS_PATIENCE_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// What a waiter asks of the release that wakes it. A Mutex uses these as its park tokens.
namespace request {
constexpr std::uintptr_t kWake = 0;      // Only to be woken. It will then compete for the lock.
constexpr std::uintptr_t kOutright = 1;  // A hand-off: to be made the holder.
// A hand-off that another thread may take if this one is slow to run. Only a Mutex makes such
// offers (see mutex.cc), and the other locks take this for kOutright.
constexpr std::uintptr_t kOffer = 2;
}  // namespace request

// A waiter loses a race when it is woken and finds that another thread has taken the lock first.
// Its patience runs out a fixed time after its first lost race, or after a fixed number of them. It
// is then "starving".
//
// The time does not count from the first park. In a long queue everyone has waited long, so every
// unlock would hand off, and the lock would run at the speed of the scheduler.
class PARKLOT_INTERNAL_API Patience {
 public:
  // Call it once for each lost race, which it counts. True if it is time to ask for a hand-off.
  bool is_exhausted() noexcept;

  // What to ask for then. An offer will do until the waiter has lost kMostLostRaces races.
  [[nodiscard]] std::uintptr_t demand() const noexcept;

 private:
  Nanos end_ = 0;
  std::uint32_t lost_races_ = 0;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_FAIRNESS_PATIENCE_H_
