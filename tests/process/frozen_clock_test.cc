// No untimed wait depends on the clock for its end. This program's clock stands still, as under
// faketime, because it has a clock_gettime of its own.
#include <gtest/gtest.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <mutex>
#include <thread>
#include <vector>

#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/platform/internal/os.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/process/block.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/throngs.h"
#include "parklot/tests/support/watchdog.h"

// Each clock stops at its first reading, so that a distant deadline is still distant to the kernel.
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  const auto read = [](clockid_t which) {
    timespec now{};
    syscall(SYS_clock_gettime, which, &now);
    return now;
  };
  static const timespec wall = read(CLOCK_REALTIME);
  static const timespec steady = read(CLOCK_MONOTONIC);
  *time = clock == CLOCK_REALTIME ? wall : clock == CLOCK_MONOTONIC ? steady : read(clock);
  return 0;
}

namespace parklot::test {
namespace {

class FrozenClock : public testing::Test {
 protected:
  void SetUp() override {
    const internal::Nanos before = internal::steady_now();
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    ASSERT_EQ(internal::steady_now(), before) << "parklot does not use this program's clock";
  }
};

TEST_F(FrozenClock, EveryWaitParksAndEnds) { block_and_release_every_wait(); }

TEST_F(FrozenClock, EveryWaitParksAndEndsInAThrong) {
  PretendedCpus cpus(PretendedCpus::kMany);
  cpus.give_every_lock_a_throng();
  block_and_release_every_wait();
}

// No booked time ever passes here, so it is as if all the threads came in the same instant.
TEST_F(FrozenClock, OnlyAFewThreadsOfAThrongSpin) {
  PretendedCpus cpus(PretendedCpus::kMany);
  cpus.give_every_lock_a_throng();
  const char lock = 0;
  std::atomic<std::uint32_t> spinners = 0;
  run_threads(64, [&](int) {
    forget_history();
    const auto take = [&] { return ++spinners != 0; };
    internal::spin_for_lock(&lock, take, take);
  });
  EXPECT_EQ(spinners, internal::tuning::kMostSpinners);
}

TEST_F(FrozenClock, TheStandInForARefusedFenceEnds) {
  internal::outwait_store_buffers();
  EXPECT_EQ(internal::steady_now(), internal::steady_now());
}

// The first waiter is woken again and again while the lock is held, which to it is a lost turn. It
// must come to ask for a hand-over, which it shows by `overdue` as its token.
template <typename Lock>
void expect_a_loser_to_become_overdue(Lock& lock, Key key, Token overdue, Token retry) {
  lock.lock();
  std::vector<std::thread> waiters;
  for (std::size_t i = 0; i < 2; ++i) {
    waiters.emplace_back([&] { const std::lock_guard guard(lock); });
    await_parked(key, i + 1);
  }
  bool has_asked = false;
  for (int turns = 0; turns < 100 && !has_asked; ++turns) {
    bool is_first = true;
    const auto wake_first = [&](Token token) {
      if (!std::exchange(is_first, false)) return FilterOp::kStop;
      has_asked = token == overdue;
      return has_asked ? FilterOp::kStop : FilterOp::kUnpark;
    };
    unpark_filter(key, wake_first, [&](UnparkResult) { return retry; });
    await_parked(key, 2);
  }
  EXPECT_TRUE(has_asked);
  lock.unlock();
  for (std::thread& waiter : waiters) waiter.join();
}

TEST_F(FrozenClock, NobodyStarvesOnAMutex) {
  Mutex mutex;
  expect_a_loser_to_become_overdue(mutex, key_of(mutex), /*overdue=*/1, /*retry=*/1);
}

TEST_F(FrozenClock, NobodyStarvesOnABitMutex) {
  LockedWord word;
  expect_a_loser_to_become_overdue(word, key_of(word), /*overdue=*/2, /*retry=*/0);
}

}  // namespace
}  // namespace parklot::test
