#include "parklot/platform/internal/os.h"

#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <limits>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/parking/futex_hash.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

#ifdef _WIN32
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>
#else
#include <pthread.h>
#endif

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

TEST(FutexHash, ResizingRoundsUpAndKeepsTheSleepers) {
  const int key = 0;
  std::thread sleeper([&] { park(&key, [] { return true; }, {.spin = false}); });
  test::await_parked(&key, 1);
  errno = EDOM;
  const bool resized = resize_futex_hash(100);
  EXPECT_EQ(errno, EDOM);
  EXPECT_EQ(unpark_one(&key).unparked, 1U);
  sleeper.join();
  if (!resized) GTEST_SKIP() << "this system has no futex table for each process";
  // The kernel changes over once the old table has no user.
  test::await([] { return futex_hash_size() == 128; });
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

// Sleeps until `word` is set, and counts its sleeps.
struct Sleeper {
  explicit Sleeper(Atomic<std::uint32_t>& word)
      : thread([this, &word] {
          while (word == 0) {
            ++sleeps;
            sleep_on(word, 0, Alarm{});
          }
        }) {
    test::await([this] { return sleeps != 0; });
  }

  std::atomic<int> sleeps{0};
  std::thread thread;
};

TEST(Os, EachWakeFindsAnotherSleeper) {
  for (int round = 0; round < 20; ++round) {
    Atomic<std::uint32_t> word{0};
    std::array<Sleeper, 3> sleepers = {Sleeper(word), Sleeper(word), Sleeper(word)};
    word = 1;
    for (int i = 0; i < 3; ++i) wake_one(&word);
    for (Sleeper& sleeper : sleepers) sleeper.thread.join();
  }
}

// So many words that some share the sleeper's place in any table.
TEST(Os, WakesOfOtherWordsPassASleeperBy) {
  static std::array<Atomic<std::uint32_t>, 4096> others;
  Atomic<std::uint32_t> word{0};
  Sleeper sleeper(word);
  for (int round = 0; round < 20; ++round) {
    for (const auto& other : others) wake_one(&other);
    std::this_thread::yield();
  }
  EXPECT_LT(sleeper.sleeps, 5);  // It may return for no reason, but not all the time.
  word = 1;
  wake_one(&word);
  sleeper.thread.join();
}

TEST(Os, WakeDoesNotTouchItsWord) {
  errno = EDOM;
  // The first page is never mapped.
  wake_one(reinterpret_cast<const Atomic<std::uint32_t>*>(std::uintptr_t{64}));
  EXPECT_EQ(errno, EDOM);
}

#ifdef _WIN32
TEST(Os, KeepsTheLastError) {
  const Atomic<std::uint32_t> word{0};
  SetLastError(ERROR_BAD_LENGTH);
  sleep_on(word, 0, {Alarm::kSteady, steady_now() + 1'000'000});
  wake_one(&word);
  has_several_cpus(this_process_id());
  yield_cpu();
  EXPECT_EQ(GetLastError(), DWORD{ERROR_BAD_LENGTH});
}
#else
// Unwinding out of a lock would end the process, so a request must stay pending.
TEST(Os, SleepIsNoCancellationPoint) {
  int state = -1;
  std::thread([&] {
    const Atomic<std::uint32_t> word{0};
    pthread_cancel(pthread_self());
    sleep_on(word, 0, {Alarm::kSteady, steady_now() + 20'000'000});
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
  }).join();
  EXPECT_EQ(state, PTHREAD_CANCEL_ENABLE);
}
#endif

TEST(Seam, ThreadPointersAreAlignedAndDistinct) {
  const std::uintptr_t mine = thread_pointer();
  std::uintptr_t other = 0;
  std::thread([&] { other = thread_pointer(); }).join();
  for (const std::uintptr_t pointer : {mine, other}) EXPECT_TRUE(pointer != 0 && pointer % 4 == 0);
  EXPECT_NE(mine, other);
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
  if (!prepare_process_fence()) GTEST_SKIP() << "the process-wide fence is missing or switched off";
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
