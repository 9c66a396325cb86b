// Lets a test meet naps (parking/internal/waiting/lock_policy.h), whether or not they would pay.
#ifndef PARKLOT_TESTS_SUPPORT_FORCED_TURNS_H_
#define PARKLOT_TESTS_SUPPORT_FORCED_TURNS_H_

#include <array>
#include <cstdint>
#include <memory>

#include "parklot/parking/internal/lot/cpus.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/gauge.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/platform/internal/os.h"

namespace parklot::test {

// Has turns win so many made-up trials that the gauge stays with them for about half a second
// from `now`.
inline void force_turns(internal::waiting::Gauge& gauge, internal::Nanos now) {
  constexpr internal::Nanos kStep = internal::waiting::Gauge::kLongestTiming / 2;
  constexpr internal::Nanos kLongerThanAnyStay = 2'000'000'000;
  for (int trials_left = 5; trials_left >= 0; --trials_left) {
    const internal::Nanos end = now - trials_left * kLongerThanAnyStay;
    for (int steps_left = 4; steps_left >= 0; --steps_left) {
      gauge.advance(end - steps_left * kStep, /*growing_line=*/0, /*may_begin_trial=*/true);
      if (steps_left == 0 || !gauge.takes_turns()) continue;
      for (int section = 0; section < 30; ++section) gauge.count(0);
    }
  }
}

// While one lives, parklot believes that the process has several CPUs, and every lock begins in
// turns. Make and end it while no other thread is using a lock.
class ForcedTurns {
 public:
  ForcedTurns() {
    auto& hints = internal::waiting::hints;
    internal::cpu_hints.next_check = INT64_MAX;
    internal::cpu_hints.are_several = true;
    std::construct_at(&hints.locks);
    const internal::Nanos now = internal::steady_now();
    // So many addresses in a row hash to every gauge.
    for (const char& lock : std::array<char, 256>{}) {
      internal::waiting::Gauge& gauge = hints.locks.gauge_of(&lock);
      if (!gauge.takes_turns()) force_turns(gauge, now);
    }
  }
  ForcedTurns(const ForcedTurns&) = delete;
  ForcedTurns& operator=(const ForcedTurns&) = delete;

  ~ForcedTurns() {
    std::construct_at(&internal::waiting::hints.locks);
    internal::cpu_hints.next_check = 0;
  }
};

// Makes the calling thread a frequent waiter. It naps at its next contention, if that lock is in
// turns.
inline void become_a_frequent_waiter() {
  internal::waiting::ThreadHistory& history = internal::waiting::own_hints().history;
  history = {};
  history.streak = internal::waiting::kFrequentStreak;
  history.contentions = internal::waiting::kPerLook - 1;
  history.close_until = INT64_MAX / 2;
}

// Whether the calling thread has napped in its one wait since become_a_frequent_waiter(). A nap
// ends its streak.
inline bool has_napped() {
  return internal::waiting::own_hints().history.streak < internal::waiting::kFrequentStreak / 2;
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_FORCED_TURNS_H_
