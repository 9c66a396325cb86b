// What only some waits do: the budget, with_status, move-only callbacks, and draining an RwLock.
#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <thread>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/async_port.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/tests/parking/async/loop.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

using Loops = OnEachRoute;
INSTANTIATE_TEST_SUITE_P(, Loops, all_routes(), route_name);

// The queue is never empty when the coroutine looks. `work` is what it does with each item.
Task pop_until(AsyncPort& port, const bool& is_over, int& popped, std::chrono::microseconds work) {
  RingQueue<int> queue(2);
  for (queue.push(0); !is_over && popped < 100'000; ++popped) {
    queue.push(0);
    co_await AsyncPop(port, queue);
    std::this_thread::sleep_for(work);
  }
}

TEST_P(Loops, GetTheirTurnThoughAQueueIsNeverEmpty) {
  for (const auto& [work, most] : {std::pair(0us, 1024), std::pair(100us, 32)}) {
    Loop loop(GetParam());
    bool is_over = false;
    int popped = 0;
    const Task task = pop_until(loop.port(), is_over, popped, work);
    EXPECT_LE(popped, most);

    Event event;
    AsyncEventWait other(loop.port(), event);
    other.start([&](bool) { is_over = true; });
    for (int turn = 0; turn < 3; ++turn) {
      const int before = popped;
      loop.run_once();
      EXPECT_GT(popped, before);
    }
    event.set();
    loop.run();
    EXPECT_TRUE(task.done());
    EXPECT_LT(popped, 100'000);
  }
}

Task lock_once(AsyncPort& port, Mutex& mutex) { co_await AsyncLock(port, mutex); }

// A port that is only polled hears of no idle pass of its loop.
using RingLoops = OnEachRoute;
INSTANTIATE_TEST_SUITE_P(, RingLoops, testing::Values(Route::kFutex, Route::kEventfd), route_name);

TEST_P(RingLoops, ThatAreArmedBetweenWaitsDoNotRunOutOfBudget) {
  Loop loop(GetParam());
  Mutex mutex;
  for (int round = 0; round < 2'000; ++round) {
    ASSERT_TRUE(lock_once(loop.port(), mutex).done());
    loop.port().arm();
  }
}

Task note_outcomes(AsyncPort& port, RingQueue<int>& queue,
                   std::vector<AsyncOutcome<std::optional<int>>>& outcomes) {
  for (int round = 0; round < 3; ++round) {
    if (round == 2) queue.close();
    auto [item, status] =
        co_await AsyncPop(port, queue, {.deadline = Deadline::after(1ms)}).with_status();
    outcomes.push_back({item, status});
  }
}

TEST_P(Loops, AnAwaitedTemporaryTellsClosedFromTimedOut) {
  Loop loop(GetParam());
  RingQueue<int> queue(1);
  queue.push(7);
  std::vector<AsyncOutcome<std::optional<int>>> outcomes;
  const Task task = note_outcomes(loop.port(), queue, outcomes);
  loop.run();
  ASSERT_EQ(outcomes.size(), 3U);
  EXPECT_TRUE(outcomes[0].result == 7 && outcomes[0].status == AsyncStatus::kDone);
  EXPECT_TRUE(!outcomes[1].result && outcomes[1].status == AsyncStatus::kTimedOut);
  EXPECT_TRUE(!outcomes[2].result && outcomes[2].status == AsyncStatus::kDone);
}

TEST_P(Loops, TakeCallbacksThatCannotBeCopied) {
  Loop loop(GetParam());
  Guarded<int> value;
  auto owned = std::make_unique<AsyncUniqueLock<Guarded<int>>>(loop.port(), value);
  auto& wait = *owned;
  wait.start([owned = std::move(owned)](Guard<int, Mutex> guard) { ++*guard; });
  AsyncPark parks(loop.port(), &value, [box = std::make_unique<bool>()] { return *box; });
  parks.start(
      [&](ParkResult result) { *value.lock() += result.status == ParkStatus::kInvalid ? 10 : 0; });
  loop.run();
  EXPECT_EQ(value.copy(), 11);
}

bool another_thread_can_read(RwLock& lock) {
  bool can = false;
  std::thread([&] { can = std::shared_lock(lock, std::try_to_lock).owns_lock(); }).join();
  return can;
}

TEST_P(Loops, AWriterWaitsForEachKindOfReaderAndLetsNewOnesPassByTurns) {
  Loop loop(GetParam());
  for (const Way way : {Way::kCounted, Way::kBySlot}) {
    for (const bool cancels : {false, true}) {
      RwLock lock;
      const Key reader = begin_read(lock, way);
      AsyncUniqueLock wait(loop.port(), lock);
      wait.start([&](std::unique_lock<RwLock> guard) { EXPECT_EQ(guard.owns_lock(), !cancels); });
      while (parked_on(reader) == 0) loop.run_once();
      // The phases change only when the loop runs.
      for (const bool lets_pass : {true, false, true, false}) {
        while (another_thread_can_read(lock) != lets_pass) loop.run_once();
      }
      if (cancels) {
        wait.cancel();
        loop.run();
        EXPECT_TRUE(another_thread_can_read(lock));
      }
      [&]() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { lock.unlock_shared(); }();
      loop.run();
      EXPECT_TRUE(is_idle(lock));
    }
  }
}

Task try_to_write(AsyncPort& port, RwLock& lock) {
  const auto guard = co_await AsyncUniqueLock(port, lock, {.deadline = Deadline::after(0s)});
  EXPECT_FALSE(guard.owns_lock());
}

TEST_P(Loops, AWriterThatWillNotWaitKeepsNoReaderOut) {
  Loop loop(GetParam());
  RwLock lock;
  const std::shared_lock reading(lock);
  const Task task = try_to_write(loop.port(), lock);
  EXPECT_TRUE(another_thread_can_read(lock));
  loop.run();
  EXPECT_TRUE(task.done());
}

}  // namespace
}  // namespace parklot::test
