// How the profiles sample short waits.
//
// Capturing a stack takes microseconds, which is too long to do for every wait. So the profiles
// have "sample points", a fixed period apart on the steady clock. A wait that spans one counts as
// one whole period, and a wait that falls between two counts as nothing. On average that is its
// true length.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_SAMPLING_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_SAMPLING_H_

#include <algorithm>
#include <cstdint>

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

// An amount of waiting: its time, and how many waits it is made of.
struct WaitTotal {
  // A sample stands for a number of waits that is seldom whole, so `waits` counts in parts of one.
  static constexpr std::int64_t kOneWait = 256;

  // For `time` that was charged to some `waiters`, of whom the longest had waited for `length`. A
  // long wait is always seen. A short one stands for all those like it that no sample point met.
  static constexpr WaitTotal of(Nanos time, Nanos length, std::int64_t waiters = 1) noexcept {
    if (time == 0) return {};
    return {time, length >= kSamplePeriod ? waiters * kOneWait
                                          : time * kOneWait / std::max<Nanos>(length, 1)};
  }

  constexpr WaitTotal& operator+=(WaitTotal other) noexcept {
    time += other.time;
    waits += other.waits;
    return *this;
  }

  [[nodiscard]] constexpr std::uint64_t whole_waits() const noexcept {
    return static_cast<std::uint64_t>((waits + kOneWait / 2) / kOneWait);
  }

  Nanos time = 0;
  std::int64_t waits = 0;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_SAMPLING_H_
