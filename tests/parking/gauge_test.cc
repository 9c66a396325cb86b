// How a gauge chooses between turns and polling, for made-up loads on a made-up clock.
#include "parklot/parking/internal/waiting/gauge.h"

#include <cstdint>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/support/forced_turns.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::internal::waiting {
namespace {

using tuning::kMicro;
using tuning::kMilli;

// Sections in a millisecond, each way.
struct Load {
  Nanos polling;
  Nanos turns;
};

constexpr Load kForTurns{.polling = 1'000, .turns = 4'000};
constexpr Load kForPolling{.polling = 4'000, .turns = 1'000};

class Gauges : public testing::Test {
 protected:
  // From one frequent waiter's call to the next.
  static constexpr Nanos kTick = 50 * kMicro;

  // Returns whether a new phase has begun.
  bool tick(Load load, Nanos growing_line = 0) {
    work_ += (gauge_.takes_turns() ? load.turns : load.polling) * kTick;
    if (!is_in_trial()) work_ %= kMilli;
    for (; work_ >= kMilli; work_ -= kMilli) gauge_.count(++calls_);
    now_ += kTick;
    return gauge_.advance(now_, growing_line, /*may_begin_trial=*/true);
  }

  // The percentage of `time` that the lock spends in turns.
  Nanos share_of_turns(Load load, Nanos time = 200 * kMilli) {
    Nanos in_turns = 0;
    for (Nanos passed = 0; passed < time; passed += kTick) {
      tick(load);
      if (gauge_.takes_turns()) in_turns += kTick;
    }
    return 100 * in_turns / time;
  }

  // Goes on to the start of the next trial, and returns how long that took.
  Nanos finish_stay(Load load) {
    const Nanos start = now_;
    while (!is_in_trial()) tick(load);
    return now_ - start;
  }

  void finish_trial(Load load) {
    while (is_in_trial()) tick(load);
  }

  // The lengths of the stays after each of the next trials.
  std::vector<Nanos> stays(Load load, int count) {
    std::vector<Nanos> lengths;
    finish_stay(load);
    for (; count != 0; --count) {
      finish_trial(load);
      lengths.push_back(finish_stay(load));
    }
    return lengths;
  }

  [[nodiscard]] bool is_in_trial() const { return gauge_.is_in_trial(now_); }

  Gauge gauge_;
  Nanos now_ = 10'000 * kMilli;

 private:
  Nanos work_ = 0;
  std::uint8_t calls_ = 0;
};

TEST_F(Gauges, BeginWithPolling) {
  EXPECT_FALSE(gauge_.takes_turns());
  EXPECT_FALSE(is_in_trial());
}

TEST_F(Gauges, KeepTheFasterWayAndFollowAChangeOfLoad) {
  for (int round = 0; round < 3; ++round) {
    share_of_turns(kForTurns, 50 * kMilli);
    EXPECT_GE(share_of_turns(kForTurns), 98);
    share_of_turns(kForPolling, 50 * kMilli);
    EXPECT_LE(share_of_turns(kForPolling), 1);
  }
}

TEST_F(Gauges, NoticeAModestGainWhetherSectionsAreQuickOrSlow) {
  for (const Nanos polling : {20, 200, 20'000}) {
    for (const Nanos percent : {140, 80}) {
      const Load load{.polling = polling, .turns = polling * percent / 100};
      share_of_turns(load, 300 * kMilli);
      EXPECT_EQ(share_of_turns(load) > 50, percent > 100) << polling << ' ' << percent;
    }
  }
}

TEST_F(Gauges, GiveATieToPolling) {
  for (const Nanos turns : {20'000, 21'000}) {
    share_of_turns(kForTurns);
    const Load tie{.polling = 20'000, .turns = turns};
    share_of_turns(tie, 50 * kMilli);
    EXPECT_LE(share_of_turns(tie), 5) << turns;
  }
}

TEST_F(Gauges, DoNotTrustAFewSections) {
  for (const Load load : {Load{.polling = 0, .turns = 0}, Load{.polling = 0, .turns = 1}}) {
    for (int trial = 0; trial < 10; ++trial) {
      finish_stay(load);
      finish_trial(load);
      EXPECT_FALSE(gauge_.takes_turns());
    }
  }
}

TEST_F(Gauges, StayLongerWithEachConfirmationAndBrieflyAfterAChange) {
  for (const Load load : {kForTurns, kForPolling}) {
    const std::vector<Nanos> lengths = stays(load, 4);
    EXPECT_EQ(lengths[0], kMilli);
    EXPECT_EQ(lengths[1], 4 * kMilli);
    EXPECT_EQ(lengths[2], 16 * kMilli);
    EXPECT_GT(lengths[3], lengths[2]);
  }
}

TEST_F(Gauges, StayLongerTheMoreATrialWastesButForASecondAtMost) {
  const Nanos cheap = stays({.polling = 4'000, .turns = 4'000}, 8).back();
  const Nanos dear = stays(kForPolling, 8).back();
  const Nanos dearest = stays({.polling = 16, .turns = 0}, 8).back();
  EXPECT_LT(cheap, dear);
  EXPECT_LT(dear, dearest);
  EXPECT_LE(dearest, 1'000 * kMilli);
  EXPECT_EQ(stays({.polling = 4'000, .turns = 4'000}, 1).back(), cheap);
}

TEST_F(Gauges, BeginNoTrialUnlessAllowedButFinishOne) {
  EXPECT_FALSE(gauge_.advance(now_, 0, /*may_begin_trial=*/false));
  finish_stay(kForTurns);
  int phases = 0;
  for (int call = 0; call < 1'000; ++call) {
    phases += gauge_.advance(now_ += kTick, 0, /*may_begin_trial=*/false) ? 1 : 0;
  }
  EXPECT_EQ(phases, 2);
  EXPECT_FALSE(is_in_trial());
}

TEST_F(Gauges, DoNotTimeTurnsUntilTheLineHasFormed) {
  while (!gauge_.tries_other_way()) tick(kForTurns);
  for (int ticks = 0; ticks < 20; ++ticks) tick({}, /*growing_line=*/2 * kMilli);
  EXPECT_TRUE(gauge_.tries_other_way());
  finish_trial(kForTurns);
  EXPECT_TRUE(gauge_.takes_turns());
}

TEST_F(Gauges, EndAnAbandonedTrialWithPolling) {
  for (const bool in_second_half : {false, true}) {
    share_of_turns(kForTurns);
    finish_trial(kForTurns);
    finish_stay(kForTurns);
    while (gauge_.tries_other_way() != in_second_half) tick(kForTurns);
    now_ += 3 * kShortestNap;
    EXPECT_FALSE(is_in_trial());
    EXPECT_TRUE(tick({}));
    EXPECT_FALSE(is_in_trial());
    EXPECT_FALSE(gauge_.takes_turns());
  }
}

TEST_F(Gauges, GoOnMeasuringAfterTheClockJumps) {
  for (const Nanos jump : {-3'600'000 * kMilli, 3'600'000 * kMilli}) {
    for (const bool in_trial : {false, true}) {
      share_of_turns(kForTurns);
      while (is_in_trial() != in_trial) tick(kForTurns);
      now_ += jump;
      EXPECT_LE(share_of_turns(kForPolling), 2) << jump << ' ' << in_trial;
    }
  }
}

TEST_F(Gauges, StayInTheirPhaseWhileTheClockStandsStill) {
  for (int phase = 0; phase < 6; ++phase) {
    while (!tick(kForTurns)) {
    }
    for (int call = 0; call < 1'000; ++call) {
      gauge_.count(0);
      ASSERT_FALSE(gauge_.advance(now_, 0, /*may_begin_trial=*/true));
    }
  }
}

// Other tests rely on it.
TEST_F(Gauges, CanBeForcedIntoTurns) {
  test::force_turns(gauge_, now_);
  EXPECT_EQ(share_of_turns(kForPolling, 400 * kMilli), 100);
}

}  // namespace
}  // namespace parklot::internal::waiting
