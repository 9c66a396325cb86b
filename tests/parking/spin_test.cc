// What bounds a timed spin, and what lengthens it. patience_test.cc has the public ways to spin.
#include "parklot/parking/internal/waiting/spin.h"

#include <atomic>
#include <cstdint>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using internal::Nanos;
using internal::steady_now;

constexpr Nanos kHour = 3'600'000 * internal::tuning::kMilli;

class Spin : public testing::Test {
 protected:
  void SetUp() override {
    // This also has the process ask for its CPUs before any other thread does.
    if (!internal::spin_for(internal::tuning::kSpin, [] { return true; })) {
      GTEST_SKIP() << "nothing spins on one CPU";
    }
    forget_all_threads();
    unpark_all(lock());
  }

  void TearDown() override { forget_history(); }

  // Whether a timed spin for a lock that is never free polls it at all.
  bool polls() {
    bool polled = false;
    const auto never_free = [&polled] {
      polled = true;
      return false;
    };
    EXPECT_FALSE(internal::spin_by_clock(lock(), never_free));
    return polled;
  }

  [[nodiscard]] const void* lock() const { return &lock_; }

 private:
  char lock_ = 0;
};

// Each spinner stays in its first poll until every thread has either polled or been turned away.
TEST_F(Spin, OnlyAFewThreadsSpinForOneLock) {
  constexpr int kThreads = 16;
  std::atomic<int> decided = 0;
  std::atomic<std::uint32_t> spinners = 0;
  run_threads(kThreads, [&](int) {
    const auto stay = [&] {
      ++spinners;
      ++decided;
      await([&] { return decided == kThreads; });
      return true;
    };
    if (!internal::spin_by_clock(lock(), stay)) ++decided;
  });
  EXPECT_EQ(spinners, internal::tuning::kMostSpinners);
  EXPECT_TRUE(polls());
}

TEST_F(Spin, AfterOneInVainNobodySpinsForThatLockUntilAWake) {
  EXPECT_TRUE(polls());
  EXPECT_FALSE(polls());
  std::thread([this] { EXPECT_FALSE(polls()); }).join();
  unpark_one(lock());
  EXPECT_TRUE(polls());
}

TEST_F(Spin, OnlyAThreadThatHasJustWokenLearnsToSkipSpinsForALock) {
  for (const bool just_woke : {false, true}) {
    int spins = 0;
    for (int call = 0; call < 100; ++call) {
      unpark_one(lock());
      internal::own_waiting_hints().woke_at = just_woke ? steady_now() + kHour : 0;
      spins += polls() ? 1 : 0;
    }
    EXPECT_TRUE(just_woke ? spins > 1 && spins < 10 : spins == 100) << spins;
  }
}

TEST_F(Spin, AThreadWhoseEverySecondSpinFailsSkipsMost) {
  int spins = 0;
  for (int call = 0; call < 1'000; ++call) {
    bool polled = false;
    internal::spin_for_wake([&] {
      polled = true;
      return spins % 2 == 0;
    });
    spins += polled ? 1 : 0;
  }
  EXPECT_TRUE(spins > 10 && spins < 100) << spins;
}

TEST_F(Spin, LastsLongerWhileAWokenThreadGetsGoing) {
  const Nanos start = steady_now();
  internal::own_waiting_hints().woken_runs_at = start + kHour;
  EXPECT_FALSE(internal::spin_for_wake([] { return false; }));
  EXPECT_GE(steady_now() - start,
            internal::tuning::kSpin + internal::tuning::kLongestWakeAllowance);
}

// A wake that arrives before its thread has fallen asleep shows nothing, and is repeated.
TEST_F(Spin, BothEndsOfAWakeTakeNoteOfIt) {
  constexpr std::uint16_t kLatency = 1'234;
  internal::ThreadNotes& hints = internal::own_waiting_hints();
  hints.wake_latency = kLatency;
  Nanos before = 0;
  await([&] {
    before = steady_now();
    std::thread sleeper([&] {
      park(lock(), [] { return true; }, {.spin = false});
      const internal::ThreadNotes& own = internal::own_waiting_hints();
      EXPECT_GE(own.woke_at.get(), before);
      EXPECT_LE(own.wake_latency.get(), own.woke_at - before);
    });
    await([&] { return unpark_one(lock()).unparked != 0; });
    sleeper.join();
    return hints.woken_runs_at != 0;
  });
  EXPECT_GE(hints.woken_runs_at - kLatency, before);
  EXPECT_LE(hints.woken_runs_at - kLatency, steady_now());
}

}  // namespace
}  // namespace parklot::test
