// Lets every timed wait take Abseil's time types. Include it before the first such call.
//
//   mutex.try_lock_for(absl::Milliseconds(5));
//   condvar.wait_until(lock, absl::Now() + absl::Seconds(1), [&] { return ready; });
//
// An absl::Time follows the wall clock. The infinite values wait forever, or not at all.
#ifndef PARKLOT_PARKING_ABSL_TIME_H_
#define PARKLOT_PARKING_ABSL_TIME_H_

#include <chrono>

#include "absl/time/time.h"
#include "parklot/parking/deadline.h"

namespace parklot::internal {

// Abseil counts quarters of a nanosecond, and its conversions saturate but round towards zero.
inline std::chrono::nanoseconds ceil_to_chrono(absl::Duration span) noexcept {
  return absl::ToChronoNanoseconds(absl::Ceil(span, absl::Nanoseconds(1)));
}

inline Deadline deadline_after(TimeTag tag, absl::Duration span) noexcept {
  return deadline_after(tag, ceil_to_chrono(span));
}

inline Deadline deadline_at(TimeTag /*tag*/, absl::Time time) noexcept {
  return DeadlineAccess::on(Alarm::kWall, ceil_to_chrono(time - absl::UnixEpoch()).count());
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_ABSL_TIME_H_
