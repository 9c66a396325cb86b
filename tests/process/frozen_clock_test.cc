// No untimed wait depends on the clock for its end. This program's clock stands still, as under
// faketime, because it has a clock_gettime of its own.
#include <gtest/gtest.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <mutex>
#include <shared_mutex>
#include <thread>
#include <vector>

#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/platform/internal/os.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/internal/fairness/patience.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/process/block.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/forced_turns.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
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

TEST_F(FrozenClock, EveryWaitParksAndEndsInTurns) {
  const ForcedTurns turns;
  for (const Wait& wait : every_wait()) {
    void* object = wait.create();
    const auto wait_as_a_frequent_waiter = [&] {
      become_a_frequent_waiter();
      wait.wait(object);
    };
    block_and_release(wait, object, 2, wait_as_a_frequent_waiter, [] {});
    wait.destroy(object);
  }
}

// Whether a frequent waiter naps before it parks on `key`. It calls `use` while this thread holds
// `lock`.
template <typename Lock, typename Use>
bool naps(Lock& lock, Key key, Use use) {
  const ForcedTurns turns;
  bool result = false;
  lock.lock();
  std::thread waiter([&] {
    forget_history();
    become_a_frequent_waiter();
    use();
    result = has_napped();
  });
  await_parked(key, 1);
  lock.unlock();
  waiter.join();
  return result;
}

TEST_F(FrozenClock, OnlyAWaitWithoutADeadlineNaps) {
  constexpr std::chrono::hours kLong(1);
  Mutex mutex;
  EXPECT_TRUE(naps(mutex, key_of(mutex), [&] { const std::unique_lock guard(mutex); }));
  EXPECT_FALSE(naps(mutex, key_of(mutex), [&] { const std::unique_lock guard(mutex, kLong); }));
  RwLock lock;
  EXPECT_TRUE(naps(lock, key_of(lock), [&] { const std::unique_lock guard(lock); }));
  EXPECT_FALSE(naps(lock, key_of(lock), [&] { const std::unique_lock guard(lock, kLong); }));
  EXPECT_TRUE(naps(lock, read_key_of(lock), [&] { const std::shared_lock guard(lock); }));
  EXPECT_FALSE(naps(lock, read_key_of(lock), [&] { const std::shared_lock guard(lock, kLong); }));
}

TEST_F(FrozenClock, AWaiterThatHasTimedOutDoesNotNapForItsMutex) {
  const ForcedTurns turns;
  Mutex mutex;
  Condvar condvar;
  const std::chrono::milliseconds time(1);
  std::thread waiter([&] {
    std::unique_lock guard(mutex);
    become_a_frequent_waiter();
    condvar.wait_until(guard, Deadline::at(JumpingClock::now() + time));
    EXPECT_FALSE(has_napped());
  });
  await_parked(key_of(condvar), 1);
  await([&] { return mutex.try_lock(); });
  JumpingClock::jump(time);
  await_parked(key_of(mutex), 1);
  mutex.unlock();
  waiter.join();
}

// What the thread last heard of its priority never grows old here.
TEST_F(FrozenClock, ARealTimeThreadDoesNotNap) {
  Mutex mutex;
  EXPECT_FALSE(naps(mutex, key_of(mutex), [&] {
    internal::waiting::own_hints().priority = 1;
    internal::waiting::own_hints().priority_asked_at = internal::steady_now() - 1;
    const std::lock_guard guard(mutex);
  }));
}

TEST_F(FrozenClock, TheStandInForARefusedFenceEnds) {
  internal::outwait_store_buffers();
  EXPECT_EQ(internal::steady_now(), internal::steady_now());
}

// The first waiter is woken again and again while the lock is held, which to it is a lost race. It
// must come to ask for a hand-off, which shows in its park token.
template <typename Lock>
void expect_a_loser_to_become_starving(Lock& lock, Key key, Token retry) {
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
      has_asked = token == internal::request::kOutright;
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
  expect_a_loser_to_become_starving(mutex, key_of(mutex), /*retry=*/1);
}

TEST_F(FrozenClock, NobodyStarvesOnABitMutex) {
  LockedWord word;
  expect_a_loser_to_become_starving(word, key_of(word), /*retry=*/0);
}

}  // namespace
}  // namespace parklot::test
