// What bounds a spin, and what lengthens it. patience_test.cc has the public ways to spin, and
// lock_policy_test.cc the spins for a lock.
#include "parklot/parking/internal/waiting/spin.h"

#include <algorithm>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::internal::waiting {
namespace {

constexpr int kMostSkips = (1 << BackOff<>::kMostDoublings) - 1;

template <unsigned kGrace>
int skips_after_a_failure(BackOff<kGrace>& back_off) {
  EXPECT_FALSE(back_off.note(false));
  int skips = 0;
  while (!back_off.should_try()) ++skips;
  return skips;
}

TEST(BackOff, SkipsDoubleWithEachFailureUpToABound) {
  BackOff<> back_off;
  for (int failures = 0; failures < 300; ++failures) {
    EXPECT_EQ(skips_after_a_failure(back_off), failures < 8 ? (1 << failures) - 1 : kMostSkips);
  }
}

TEST(BackOff, GracePutsOffTheFirstSkip) {
  BackOff</*kGrace=*/8> back_off;
  for (int failures = 0; failures <= 8; ++failures) EXPECT_EQ(skips_after_a_failure(back_off), 0);
  EXPECT_EQ(skips_after_a_failure(back_off), 1);
  for (int failures = 0; failures < 300; ++failures) skips_after_a_failure(back_off);
  EXPECT_EQ(skips_after_a_failure(back_off), kMostSkips);
}

TEST(BackOff, TwoSuccessesMakeUpForOneFailure) {
  for (const int successes : {1, 2}) {
    BackOff<> back_off;
    int most_skips = 0;
    for (int round = 0; round < 100; ++round) {
      most_skips = std::max(most_skips, skips_after_a_failure(back_off));
      for (int i = 0; i < successes; ++i) EXPECT_TRUE(back_off.note(true));
    }
    EXPECT_EQ(most_skips, successes == 1 ? kMostSkips / 2 : 0);
  }
}

TEST(BackOff, AreGoodAfterOneFailureAndAgainAfterARunOfSuccesses) {
  BackOff<> back_off;
  skips_after_a_failure(back_off);
  EXPECT_TRUE(back_off.are_good());
  for (int failures = 0; failures < 300; ++failures) {
    skips_after_a_failure(back_off);
    EXPECT_FALSE(back_off.are_good());
  }
  for (unsigned i = 0; i < 2 * BackOff<>::kMostDoublings; ++i) back_off.note(true);
  EXPECT_TRUE(back_off.are_good());
}

TEST(Poll, AsksAtLeastOnceAndEndsWhateverTheClockDoes) {
  for (const Nanos tick : {Nanos{-1'000}, Nanos{0}, Nanos{100}, 10 * kSpin}) {
    for (const Nanos gap : {Nanos{0}, kGapPerSpinner, 2 * kSpin}) {
      Nanos now = 0;
      int polls = 0;
      EXPECT_FALSE(poll([&] { return now += tick; }, 0, kSpin, gap, [&] { return ++polls < 0; }));
      EXPECT_GE(polls, 1);
      if (gap != 0) {
        EXPECT_LE(polls, kSpin / gap + 1);
      }
    }
  }
}

class WakeSpin : public testing::Test {
 protected:
  void SetUp() override {
    if (!spin_for(kSpin, [] { return true; })) GTEST_SKIP() << "nothing spins on one CPU";
    test::forget_all_threads();
  }

  void TearDown() override { test::forget_history(); }
};

TEST_F(WakeSpin, AThreadWhoseEverySecondSpinFailsSkipsMost) {
  int spins = 0;
  for (int call = 0; call < 1'000; ++call) {
    bool polled = false;
    spin_for_wake([&] {
      polled = true;
      return spins % 2 == 0;
    });
    spins += polled ? 1 : 0;
  }
  EXPECT_TRUE(spins > 10 && spins < 100) << spins;
}

TEST_F(WakeSpin, LastsLongerWhileAnAnswerIsDue) {
  const Nanos start = steady_now();
  own_hints().answer_due = start + 3'600'000'000'000;
  EXPECT_FALSE(spin_for_wake([] { return false; }));
  EXPECT_GE(steady_now() - start, kSpin + kWakeDelay);
}

// A wake that arrives before its thread has fallen asleep shows nothing, and is repeated.
TEST_F(WakeSpin, AThreadThatWakesASleeperAllowsForItsDelay) {
  const char key = 0;
  test::await([&] {
    std::thread sleeper([&] { park(&key, [] { return true; }, {.spin = false}); });
    test::await_parked(&key, 1);
    const Nanos before = steady_now();
    unpark_one(&key);
    const Nanos after = steady_now();
    sleeper.join();
    const Nanos woke_at = own_hints().answer_due - kSpin - kWakeDelay;
    EXPECT_LE(woke_at, after);
    return woke_at >= before;
  });
}

}  // namespace
}  // namespace parklot::internal::waiting
