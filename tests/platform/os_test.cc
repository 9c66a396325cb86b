#include "parklot/platform/os.h"

#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <limits>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::internal {
namespace {

template <typename Clock>
void expect_same_clock(Nanos (*now)()) {
  const std::chrono::nanoseconds before = Clock::now().time_since_epoch();
  const Nanos reading = now();
  const std::chrono::nanoseconds after = Clock::now().time_since_epoch();
  EXPECT_LE(before.count(), reading);
  EXPECT_LE(reading, after.count());
}

TEST(Os, ClocksAreTheStandardOnes) {
  expect_same_clock<std::chrono::steady_clock>(steady_now);
  expect_same_clock<std::chrono::system_clock>(wall_now);
}

TEST(Os, SleepOnAChangedWordOrAPastAlarmReturnsAndKeepsErrno) {
  const Atomic<std::uint32_t> word{1};
  errno = EDOM;
  sleep_on(word, 0, Alarm{});
  for (const auto clock : {Alarm::kSteady, Alarm::kWall}) {
    for (const Nanos time : {std::numeric_limits<Nanos>::min(), Nanos{-1}, Nanos{0}, Nanos{1}}) {
      sleep_on(word, 1, {clock, time});
    }
  }
  wake_one(&word);
  EXPECT_EQ(errno, EDOM);
}

TEST(Os, SleepLastsUntilItsAlarm) {
  const Atomic<std::uint32_t> word{0};
  for (const auto clock : {Alarm::kSteady, Alarm::kWall}) {
    const auto now = clock == Alarm::kWall ? wall_now : steady_now;
    const Alarm alarm{clock, now() + 20'000'000};
    int sleeps = 0;
    for (; now() < alarm.time; ++sleeps) sleep_on(word, 0, alarm);
    EXPECT_LT(sleeps, 50);  // It may return for no reason, but not all the time.
  }
}

TEST(Os, WakeEndsASleepWithoutAlarmOrWithTheFarthest) {
  constexpr Nanos kFarthest = std::numeric_limits<Nanos>::max();
  for (const auto clock : {Alarm::kNone, Alarm::kSteady, Alarm::kWall}) {
    Atomic<std::uint32_t> word{0};
    std::atomic<int> sleeps{0};
    std::thread sleeper([&] {
      while (word == 0) {
        ++sleeps;
        sleep_on(word, 0, {clock, kFarthest});
      }
    });
    // Each rise after the first shows that a wake, and not a changed word, ended a sleep.
    test::await([&] {
      wake_one(&word);
      return sleeps >= 3;
    });
    word = 1;
    wake_one(&word);
    sleeper.join();
  }
}

TEST(Os, ThreadIdsAreStableAndDistinct) {
  const std::uintptr_t mine = this_thread_id();
  std::uintptr_t other = 0;
  std::thread([&] { other = this_thread_id(); }).join();
  EXPECT_NE(mine, 0U);
  EXPECT_NE(other, 0U);
  EXPECT_NE(mine, other);
  EXPECT_EQ(mine, this_thread_id());
  EXPECT_FALSE(is_single_threaded());
}

TEST(Os, AnEnabledFenceWorks) {
  if (!enable_process_fence()) GTEST_SKIP() << "the process-wide fence is missing or switched off";
  EXPECT_TRUE(process_fence());
}

TEST(OsDeathTest, FatalPrintsItsCause) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH_IF_SUPPORTED(fatal("the cause"), "parklot: the cause");
}

TEST(WatchdogDeathTest, NamesTheHungTest) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  [[maybe_unused]] const auto hang = [] {
    test::Watchdog::restart(1);
    park(nullptr, [] { return true; });
  };
  EXPECT_DEATH_IF_SUPPORTED(hang(), "WatchdogDeathTest.NamesTheHungTest is still running");
}

}  // namespace
}  // namespace parklot::internal
