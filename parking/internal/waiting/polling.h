// What every spin is made of: the loop, and the record of whether spinning has been paying.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_POLLING_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_POLLING_H_

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::waiting {

// Who is asking for a lock.
struct Asker {
  // Not if it has a deadline, nor once it has been in the lock's queue, where others count on it.
  bool may_nap = false;
  bool is_reader = false;
};

// Polls `done` until `time` has passed since `start`, and returns its last answer. It asks at least
// once, and reads the time from `Nanos clock()`.
//
// With no `gap` it polls at every pause. Each poll may take a cache line from the awaited thread,
// but a thread that looks less often can miss every release of a holder that relocks at once.
template <typename Clock, typename Done>
bool poll(Clock&& clock, Nanos start, Nanos time, Nanos gap, Done&& done) {
  // The loop counts its pauses too, because a program may be run with a clock that stands still. A
  // pause takes longer than this on any CPU.
  constexpr Nanos kShortestPause = 2;
  for (Nanos passed = 0, next_poll = gap;;) {
    for (int pauses = 0; pauses != kPerLook; ++pauses) {
      cpu_relax();
      if (gap == 0 && done()) return true;
    }
    passed = (std::max)(clock() - start, passed + kPerLook * kShortestPause);
    if (gap != 0 && (passed >= next_poll || passed >= time)) {
      if (done()) return true;
      next_poll = passed + gap;
    }
    if (passed >= time) return false;
  }
}

// Backs off from an attempt, such as a spin, that is likely to fail again once it has failed. After
// `kGrace` failures, each is followed by some skipped attempts, twice as many as the last time.
template <unsigned kGrace = 0>
class PARKLOT_INTERNAL_HIDDEN BackOff {
 public:
  static constexpr unsigned kMostDoublings = 7;

  // Call it once for each chance to make the attempt.
  bool should_try() noexcept {
    const std::uint8_t left = skips_left_;
    if (left != 0) skips_left_ = static_cast<std::uint8_t>(left - 1);
    return left == 0;
  }

  [[nodiscard]] bool are_good() const noexcept { return skips_left_ == 0 && score_ <= kPerFailure; }

  // Returns `has_paid`. It writes nothing while attempts keep paying.
  bool note(bool has_paid) noexcept {
    const unsigned score = score_;
    if (!has_paid) {
      const unsigned doublings = (std::max)(score / kPerFailure, kGrace) - kGrace;
      skips_left_ = static_cast<std::uint8_t>((1U << doublings) - 1);
      score_ = static_cast<std::uint8_t>((std::min)(score + kPerFailure, kHighestScore));
    } else if (score != 0) {
      skips_left_ = 0;
      score_ = static_cast<std::uint8_t>(score - 1);
    }
    return has_paid;
  }

 private:
  // It takes this many successes to make up for one failure.
  static constexpr unsigned kPerFailure = 2;
  static constexpr unsigned kHighestScore = (kGrace + kMostDoublings) * kPerFailure;

  Hint<std::uint8_t> skips_left_;
  Hint<std::uint8_t> score_;
};

}  // namespace parklot::internal::waiting

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_POLLING_H_
