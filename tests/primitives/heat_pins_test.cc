// Who pins a Mutex's heat flag (parking/internal/fence/heat.h), and what the flag does meanwhile.
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/process_fence.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/heat.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;
using internal::Heat;
using internal::HeatPin;
using Lock = std::unique_lock<Mutex>;

class HeatPins : public testing::Test {
 protected:
  void SetUp() override {
    if (!process_fence_enabled()) GTEST_SKIP() << "the process-wide fence is missing or off";
    use_until(mutex_, Heat::kCold);
  }

  // Every test ends with the pins in balance.
  void TearDown() override {
    if (IsSkipped()) return;
    for (std::thread& waiter : waiters_) waiter.join();
    ASSERT_EQ(pins_on(mutex_), 0U);
    use_until(mutex_, Heat::kCold);
  }

  // Returns once the new thread sleeps in `wait(lock)`, and has let go of the mutex.
  template <typename Wait>
  void add_waiter(const Wait& wait) {
    waiters_.emplace_back([this, wait] {
      Lock lock(mutex_);
      wait(lock);
    });
    await_parked(key_of(condvar_), waiters_.size());
    await([this] { return !mutex_.is_locked(); });
  }

  void add_waiters(std::size_t count) {
    for (; count != 0; --count) add_waiter([this](Lock& lock) { condvar_.wait(lock); });
  }

  // Leaves the flag hot, with no pin on it. Nothing cools it while the caller holds the mutex.
  void warm() { const HeatPin pin(&mutex_); }

  Mutex mutex_;
  Condvar condvar_;

 private:
  std::vector<std::thread> waiters_;
};

TEST_F(HeatPins, ThreadsAsleepOnACondvarLeaveTheFlagColdAndLetItCool) {
  add_waiters(8);
  EXPECT_EQ(pins_on(mutex_), 0U);
  EXPECT_EQ(heat_of(mutex_), Heat::kCold);
  warm();
  use_until(mutex_, Heat::kCold);
  condvar_.notify_all();
}

TEST_F(HeatPins, NotifyOneWakesItsWaiterWithoutWarmingTheFlag) {
  add_waiters(1);
  EXPECT_TRUE(condvar_.notify_one());
  EXPECT_EQ(heat_of(mutex_), Heat::kCold);
}

TEST_F(HeatPins, AWaiterThatIsWokenWhileTheMutexIsHeldTakesItsOwn) {
  add_waiters(1);
  const Lock lock(mutex_);
  EXPECT_TRUE(condvar_.notify_one());
  await_parked(key_of(mutex_), 1);
  EXPECT_EQ(pins_on(mutex_), 1U);
  EXPECT_EQ(heat_of(mutex_), Heat::kHot);
}

TEST_F(HeatPins, NotifyOneLendsOneIfTheFlagIsHot) {
  add_waiters(3);
  const Lock lock(mutex_);
  warm();
  for (std::uint32_t moved = 1; moved <= 3; ++moved) {
    EXPECT_TRUE(condvar_.notify_one());
    EXPECT_EQ(parked_on(key_of(mutex_)), moved);
    EXPECT_EQ(pins_on(mutex_), moved);
  }
}

TEST_F(HeatPins, NotifyAllWarmsTheFlagAndLendsOneToEachWaiter) {
  add_waiters(5);
  const Lock lock(mutex_);
  EXPECT_EQ(condvar_.notify_all(), 5U);
  EXPECT_EQ(pins_on(mutex_), 5U);
  EXPECT_EQ(heat_of(mutex_), Heat::kHot);
}

TEST_F(HeatPins, BalanceAfterNotificationsWhileTheMutexIsFree) {
  add_waiters(5);
  const HeatPin pin(&mutex_);
  EXPECT_TRUE(condvar_.notify_one());
  EXPECT_EQ(condvar_.notify_all(), 4U);
}

TEST_F(HeatPins, BalanceAfterATimeoutOnEitherQueue) {
  for (const auto& [time, status] :
       {std::pair(1ms, std::cv_status::timeout), std::pair(2ms, std::cv_status::no_timeout)}) {
    add_waiter([this, deadline = Deadline::at(JumpingClock::now() + time), expected = status](
                   Lock& lock) { EXPECT_EQ(condvar_.wait_until(lock, deadline), expected); });
  }
  const Lock lock(mutex_);
  JumpingClock::jump(1ms);
  await_parked(key_of(mutex_), 1);
  EXPECT_EQ(condvar_.notify_all(), 1U);
  EXPECT_EQ(pins_on(mutex_), 2U);
  JumpingClock::jump(1ms);
  // It leaves the queue and joins it again with a pin of its own, besides the one that it was lent.
  await([&] { return pins_on(mutex_) == 3; });
}

TEST_F(HeatPins, BalanceAfterAStopRequestOnEitherQueue) {
#ifndef __cpp_lib_jthread
  GTEST_SKIP() << "this standard library has no stop_token";
#else
  std::vector<std::stop_source> stops(2);
  for (const std::stop_source& stop : stops) {
    add_waiter([this, token = stop.get_token()](Lock& lock) {
      condvar_.wait(lock, token, [] { return false; });
    });
  }
  const Lock lock(mutex_);
  stops[0].request_stop();
  await_parked(key_of(mutex_), 1);
  EXPECT_EQ(condvar_.notify_all(), 1U);
  stops[1].request_stop();
  EXPECT_EQ(pins_on(mutex_), 2U);
#endif
}

TEST_F(HeatPins, AFlagIsPinnedUntilTheLastOneGoes) {
  std::optional<HeatPin> first(&mutex_);
  use_until(mutex_, Heat::kPinned);
  EXPECT_FALSE(internal::wants_report(&mutex_));
  std::optional<HeatPin> second(&mutex_);
  first.reset();
  EXPECT_EQ(heat_of(mutex_), Heat::kPinned);
  second.reset();
  EXPECT_EQ(heat_of(mutex_), Heat::kHot);
}

TEST_F(HeatPins, APinnedFlagReportsAgainOnRequestButNeverCools) {
  const HeatPin pin(&mutex_);
  use_until(mutex_, Heat::kPinned);
  internal::make_releases_report(&mutex_);
  EXPECT_EQ(heat_of(mutex_), Heat::kHot);
  use_until(mutex_, Heat::kPinned);
}

}  // namespace
}  // namespace parklot::test
