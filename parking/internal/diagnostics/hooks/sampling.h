// How the profiles sample short waits.
//
// Capturing a stack takes microseconds, which is too long to do for every wait. So the profiles
// have "sample points", a fixed period apart on the steady clock. A wait that spans one counts as
// one whole period, and a wait that falls between two counts as nothing. On average that is its
// true length.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_SAMPLING_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_SAMPLING_H_

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// About 250 us, but no round number, or a program that runs off a timer would keep in step with it.
constexpr Nanos kSamplePeriod = 243'000;

// No spin for a lock lasts longer. So one that begins further than this from a sample point spans
// none, and the profiles need not read the clock for it.
constexpr Nanos kLongestSpin = 25'000;

constexpr Nanos time_to_next_sample(Nanos now) noexcept {
  return kSamplePeriod - now % kSamplePeriod;
}

// What the time from `start` to `end` counts as.
constexpr Nanos sampled_length(Nanos start, Nanos end) noexcept {
  return start < end ? (end / kSamplePeriod - start / kSamplePeriod) * kSamplePeriod : 0;
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_SAMPLING_H_
