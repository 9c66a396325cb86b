// When threads take turns at a lock. One real thread plays them all, on a clock of its own.
#include "parklot/parking/internal/turns.h"

#include <cstdint>

#include "gtest/gtest.h"
#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/throng.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/tests/support/throngs.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using internal::Nanos;
using internal::tuning::kLongestTrialGap;
using internal::tuning::kTurnsPerTrial;

constexpr Nanos kTurn = internal::tuning::kSpin;

constexpr Nanos kPeriod = 500;

struct Load {
  Nanos section = 125;     // The time for a section and the work after it, beside the other player.
  Nanos period = kPeriod;  // From one of a player's meetings to the next, then.
  Nanos turn = kTurn;      // From a player's stepping aside to the other's next meeting.
};

struct Player {
  // How many times as fast it is alone.
  int speed_up = 1;
  int turns_given = 0;
  // If set, the lock that it finds held, instead of the test's own.
  const void* held = nullptr;
  internal::TurnHistory history{};
};

class Turns : public testing::Test {
 protected:
  void SetUp() override { forget_trials(); }

  // Times on the test's clock would keep flags from cooling in any test that runs after it.
  void TearDown() override {
    forget_trials();
    internal::own_waiting_hints().turns = {};
  }

  static void forget_trials() {
    for (auto& bucket : internal::process_state().buckets) bucket.trials = {};
    for (auto& crowd : internal::process_state().crowds) crowd = internal::Crowd::kNone;
  }

  // The player runs `sections` sections, and then finds the lock held. Returns whether it steps
  // aside.
  bool meet(Player& player, Nanos sections) {
    internal::TurnHistory& history = internal::own_waiting_hints().turns;
    history = player.history;
    for (Nanos i = 0; i < sections; ++i) {
      if (!internal::HeatFlag(&lock_).is_cold()) internal::note_quiet_release(&lock_);
    }
    const void* held = player.held != nullptr ? player.held : &lock_;
    const bool aside = internal::note_meeting(held) && internal::should_step_aside(held, now_);
    player.history = history;
    player.turns_given += aside ? 1 : 0;
    return aside;
  }

  // The two meet each other in turn for `time`, and have the lock alone while the other is away.
  void play(Player& first, Player& second, Nanos time, Load load = {}) {
    for (const Nanos end = now_ + time; now_ < end;) {
      for (Player* player : {&first, &second}) {
        now_ += is_alone_ ? load.turn : load.period / 2;
        const Nanos work = is_alone_ ? player->speed_up * load.turn : load.period;
        is_alone_ = meet(*player, work / load.section);
      }
    }
  }

  void rest(Nanos time) {
    now_ += time;
    is_alone_ = false;
  }

  Nanos end_of_last_trial() {
    return internal::process_state().buckets[index()].trials.counted_until;
  }
  bool is_crowded() { return internal::process_state().crowds[index()] != internal::Crowd::kNone; }
  bool has_throng() { return internal::is_thronged(&lock_); }

 private:
  std::uint32_t index() { return internal::bucket_of(&lock_); }

  char lock_ = 0;
  bool is_alone_ = false;  // Whether the last player to meet the lock stepped aside.
  // Ahead of the real clock, by which no flag is then cooled during a trial.
  Nanos now_ = internal::steady_now() + 3'600'000 * internal::tuning::kMilli;
};

TEST_F(Turns, AreTakenMostOfTheTimeIfBothThreadsGain) {
  Player first{.speed_up = 3};
  Player second{.speed_up = 3};
  play(first, second, 1'000 * kTurn);
  EXPECT_GT(first.turns_given, 450);
  EXPECT_GT(second.turns_given, 450);
}

TEST_F(Turns, AreTakenByThreadsThatSeldomFindTheLockHeld) {
  Player first{.speed_up = 5};
  Player second{.speed_up = 5};
  const Load load{.period = 5'000, .turn = 45'000};
  play(first, second, 1'000 * load.turn, load);
  EXPECT_GT(first.turns_given, 400);
  EXPECT_GT(second.turns_given, 400);
}

TEST_F(Turns, AreNotTakenIfTheyWouldShowInThe99thPercentile) {
  // Alone, each would get through 100 sections in a turn.
  Player first{.speed_up = 3};
  Player second{.speed_up = 3};
  play(first, second, 1'000 * kTurn, {.section = 600, .period = 600});
  EXPECT_LT(first.turns_given + second.turns_given, 20);
}

TEST_F(Turns, AreTriedSeldomUnlessBothThreadsGain) {
  for (const int others_speed_up : {1, 2, 10}) {
    Player first{.speed_up = 2};
    Player second{.speed_up = others_speed_up};
    play(first, second, 4 * kLongestTrialGap);
    first.turns_given = second.turns_given = 0;
    play(first, second, 10 * kLongestTrialGap);
    EXPECT_GE(first.turns_given + second.turns_given, 5) << others_speed_up;
    EXPECT_LE(first.turns_given, 10) << others_speed_up;
    EXPECT_LE(second.turns_given, 10) << others_speed_up;
  }
}

TEST_F(Turns, EndWhenTheyStopPaying) {
  Player first{.speed_up = 5};
  Player second{.speed_up = 5};
  play(first, second, 1'000 * kTurn);
  first.speed_up = second.speed_up = 1;
  first.turns_given = 0;
  play(first, second, 1'000 * kTurn);
  EXPECT_LT(first.turns_given, kTurnsPerTrial + 20);
}

TEST_F(Turns, GoOnAtAnotherLockThatTheThreadsShare) {
  Player first{.speed_up = 5};
  Player second{.speed_up = 5};
  play(first, second, 20 * kTurn);
  const char other_lock = 0;
  first.held = second.held = &other_lock;
  first.turns_given = 0;
  play(first, second, 20 * kTurn);
  EXPECT_EQ(first.turns_given, 10);
}

TEST_F(Turns, GiveWayToAThrongIfAThirdThreadJoinsTheTrial) {
  const PretendedCpus cpus(PretendedCpus::kMany);
  Player first{.speed_up = 5};
  Player second{.speed_up = 5};
  play(first, second, 1'000 * kTurn);
  EXPECT_FALSE(has_throng());
  Player third;
  rest(2 * kLongestTrialGap);
  for (int meetings = 0; meetings < 1'000 && !has_throng(); ++meetings) {
    rest(kPeriod);
    for (Player* player : {&first, &second, &third}) meet(*player, 1);
  }
  EXPECT_TRUE(has_throng());
}

TEST_F(Turns, EndAtAPause) {
  Player first{.speed_up = 5};
  Player second{.speed_up = 5};
  play(first, second, 20 * kTurn);
  ASSERT_TRUE(is_crowded());
  ASSERT_GT(first.history.turns_left.get(), 0);
  rest(5 * kTurn);
  EXPECT_FALSE(meet(first, 1));
  EXPECT_FALSE(is_crowded());
}

TEST_F(Turns, AreNotTakenByThreadsThatMeetInShortBursts) {
  for (const Nanos meetings : {24, 30, 36}) {
    const Nanos last_trial = end_of_last_trial();
    Player first{.speed_up = 10};
    Player second{.speed_up = 10};
    for (int burst = 0; burst < 1'000; ++burst) {
      play(first, second, meetings * kPeriod);
      rest(2 * kTurn);
    }
    EXPECT_GT(end_of_last_trial(), last_trial) << "no trial began";
    EXPECT_EQ(first.turns_given + second.turns_given, 0) << meetings;
  }
}

}  // namespace
}  // namespace parklot::test
