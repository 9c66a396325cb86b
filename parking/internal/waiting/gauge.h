// How a busy lock finds out whether it is faster with turns or with polling. lock_policy.h says
// what those are.
//
// The answer depends on the program and on the distance between the cores, and either can change at
// any time. So the lock now and then holds a "trial", in which it counts its sections both ways:
//
//   stay with the best way | time it | time the other way | stay with the faster of the two ...
//
// A stay is short after the best way has changed, so that a verdict which noise has spoilt does
// little harm. Each trial that confirms the verdict makes the next stay longer.
//
// A gauge is all hints, and reads no clock itself. A race on it can spoil a trial and nothing else.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_GAUGE_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_GAUGE_H_

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::waiting {

// Whether `time` is less than `span` from `now`, either way. A hint may have been left by a thread
// that read the clock later than we did, or by a clock that has since been set back.
constexpr bool is_within(Nanos span, Nanos time, Nanos now) noexcept {
  return now - time < span && time - now < span;
}

class PARKLOT_INTERNAL_HIDDEN Gauge {
 public:
  // A timing goes on until it has seen enough sections, or for this long.
  static constexpr Nanos kLongestTiming = 16 * kTiming;

  [[nodiscard]] bool takes_turns() const noexcept { return prefers_turns_ != tries_other_way(); }
  [[nodiscard]] bool tries_other_way() const noexcept { return phase_ == Phase::kTimingOther; }

  // Whether advance() has been called within `span`.
  [[nodiscard]] bool was_busy_within(Nanos span, Nanos now) const noexcept {
    return is_within(span, busy_at_, now);
  }

  // Whether count() must be told of the lock's sections.
  [[nodiscard]] bool is_in_trial(Nanos now) const noexcept {
    return phase_ != Phase::kStaying && was_busy_within(kLongestRest, now);
  }

  // Call it for each section, with the calling thread's own count of its calls. Once there are
  // enough, it writes for only some, or its cache line would move with the lock and slow that down.
  void count(std::uint8_t calls) noexcept {
    constexpr std::uint32_t kBatch = 8;
    if (!has_enough_) {
      if (sections_.fetch_add(1, kRelaxed) >= kEnoughSections) has_enough_ = true;
    } else if (calls % kBatch == 0) {
      sections_.fetch_add(kBatch, kRelaxed);
    }
  }

  // Call it whenever a frequent waiter finds the lock busy. It begins the next phase if that is
  // due, and then returns true. `growing_line` is the length of the line of nappers while they are
  // still falling into it, and otherwise zero.
  bool advance(Nanos now, Nanos growing_line, bool may_begin_trial) noexcept {
    const Phase phase = phase_;
    const bool is_abandoned = phase != Phase::kStaying && !is_in_trial(now);
    busy_at_ = now;
    Nanos began = began_.load(kRelaxed);
    const Nanos passed = now - began;
    // A timing of turns begins again while threads are falling into line, if they do so briskly.
    const bool is_settling =
        tries_other_way() && takes_turns() && passed >= 0 && settling_ + passed < growing_line;
    const bool is_over = passed >= length_ || passed < -kLongestTiming ||
                         (phase == Phase::kTimingBest && passed >= kTiming && has_enough_);
    if (phase == Phase::kStaying ? !is_over || !may_begin_trial
                                 : !is_over && !is_abandoned && !is_settling) {
      return false;
    }
    if (!began_.compare_exchange_strong(began, now, kRelaxed, kRelaxed)) return false;

    const Rate rate = take_rate(passed);
    if (phase == Phase::kStaying) {
      begin(Phase::kTimingBest, kLongestTiming);
    } else if (is_abandoned) {
      // The lock has not been busy throughout, and may well have stood idle during a nap.
      stay_with(/*turns=*/false, /*wasted=*/0);
    } else if (is_settling) {
      settling_ = settling_ + passed;
    } else if (phase == Phase::kTimingBest) {
      best_rate_ = rate;
      settling_ = 0;
      // The other way gets as long as the best needed. Turns overrun that by up to a nap.
      const Nanos needed = takes_turns() ? passed - kShortestNap : passed;
      begin(Phase::kTimingOther, std::clamp(needed - kTiming, kTiming, kLongestTiming));
    } else {
      const Rate best = (std::max)(best_rate_.get(), Rate{1});
      const std::int64_t percent_lost = 100 - 100 * (std::min)(rate, best) / best;
      stay_with(prefers_turns_ != (rate > best), (settling_ + passed) / 100 * percent_lost);
    }
    return true;
  }

 private:
  // Sections in 10 ms. Floating point will not do: a lock must not raise a program's exception
  // flags.
  using Rate = std::int64_t;

  enum class Phase : std::uint8_t { kStaying, kTimingBest, kTimingOther };

  static constexpr std::uint32_t kEnoughSections = 64;
  // A trial is abandoned if no frequent waiter comes for this long.
  static constexpr Nanos kLongestRest = 3 * kShortestNap;

  // The rate since the last call. Polling gets the benefit of the doubt, which matters most where
  // the sections are few.
  Rate take_rate(Nanos time) noexcept {
    const std::int64_t sections = sections_.exchange(0, kRelaxed);
    has_enough_ = false;
    return (takes_turns() ? sections * 100 / kTurnPercent : sections + 4) * 10'000'000 /
           (std::max)(time, Nanos{1});
  }

  void begin(Phase phase, Nanos length) noexcept {
    length_ = length;
    phase_ = phase;
  }

  void stay_with(bool turns, Nanos wasted) noexcept {
    constexpr Nanos kShortestStay = 4 * kTiming;
    const Nanos longest =
        (std::max)((std::min)(wasted, kLongestTiming) * kTimePerWastedTime, 8 * kShortestStay);
    const Nanos grown = 4 * (std::max)(stay_.get(), kShortestStay);
    stay_ = turns != prefers_turns_ ? kShortestStay : (std::min)(grown, longest);
    prefers_turns_ = turns;
    begin(Phase::kStaying, stay_);
  }

  HintAtomic<Nanos> began_{0};  // The start of the present phase,
  Hint<Nanos> length_;          // and its length.
  Hint<Nanos> stay_;            // The length of the last stay.
  Hint<Nanos> settling_;        // How long this trial has waited for threads to fall into line.
  Hint<Nanos> busy_at_;
  Hint<Rate> best_rate_;
  HintAtomic<std::uint32_t> sections_{0};
  Hint<bool> has_enough_;
  Hint<Phase> phase_;
  Hint<bool> prefers_turns_;
};

}  // namespace parklot::internal::waiting

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_GAUGE_H_
