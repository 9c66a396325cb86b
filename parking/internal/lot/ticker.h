// Lets a parked thread do something at times of its choosing, without leaving its queue.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_TICKER_H_
#define PARKLOT_PARKING_INTERNAL_LOT_TICKER_H_

#include <algorithm>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// The alarm for the deadline or for `tick` from now, whichever comes first. A tick of zero is none.
inline Alarm alarm_within(const Deadline& deadline, Nanos tick) noexcept {
  const Alarm alarm = DeadlineAccess::alarm(deadline);
  if (tick == 0 || !DeadlineAccess::is_beyond(deadline, tick)) return alarm;
  // An alarm has one clock, so a change to the wall clock is seen only by looking.
  constexpr Nanos kLookAtTheWall = 250'000'000;
  if (alarm.clock == Alarm::kWall) tick = (std::min)(tick, kLookAtTheWall);
  return {Alarm::kSteady, steady_now() + tick};
}

// A park that is given the sleeper() calls `Nanos tick()` before each sleep, outside the queue's
// lock. The sleep then lasts no longer than its result says, unless that is zero.
class Ticker {
 public:
  Ticker(const Deadline& deadline, absl::FunctionRef<Nanos()> tick) noexcept
      : sleep_{&deadline, tick} {}
  Ticker(const Ticker&) = delete;
  Ticker& operator=(const Ticker&) = delete;

  Sleeper* sleeper() noexcept { return &sleeper_; }

 private:
  struct Sleep {
    const Deadline* deadline;
    absl::FunctionRef<Nanos()> tick;

    bool operator()(const Atomic<std::uint32_t>& word, std::uint32_t expected,
                    Alarm /*at_deadline*/) const {
      if (deadline->expired()) return false;
      sleep_on(word, expected, alarm_within(*deadline, tick()));
      return true;
    }
  };

  Sleep sleep_;
  Sleeper sleeper_{sleep_};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_TICKER_H_
