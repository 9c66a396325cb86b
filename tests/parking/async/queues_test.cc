// What only the waits for a queue do: items whose move may throw, and reservations.
#include <chrono>
#include <deque>
#include <exception>
#include <optional>
#include <stdexcept>
#include <utility>

#include "gtest/gtest.h"
#include "parklot/parking/async_port.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/tests/parking/async/loop.h"
#include "parklot/tests/support/ring_items.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

Task relay_a_deque(AsyncPort& port, RingQueue<std::deque<int>>& queue) {
  std::optional<std::deque<int>> item = co_await AsyncPop(port, queue);
  item->push_back(2);
  const auto [pushed, status] = co_await AsyncPush(port, queue, *item).with_status();
  EXPECT_TRUE(pushed && status == AsyncStatus::kDone);
}

TEST(AsyncQueues, TakeItemsWhoseMoveMayThrow) {
  Loop loop(Route::kPoll);
  RingQueue<std::deque<int>> queue(1);
  const Task task = relay_a_deque(loop.port(), queue);
  queue.push({1});
  loop.run();
  EXPECT_EQ(queue.try_pop(), std::deque<int>({1, 2}));
}

Task count_exceptions(AsyncPort& port, RingQueue<Brittle>& queue, int& thrown) {
  try {
    co_await AsyncPop(port, queue);
  } catch (const std::runtime_error&) {
    ++thrown;
  }
  Brittle item(2);
  Brittle::throw_after(0);
  try {
    co_await AsyncPush(port, queue, item).with_status();
  } catch (const std::runtime_error&) {
    ++thrown;
  }
}

TEST(AsyncQueues, ThrowIntoTheCoroutine) {
  Loop loop(Route::kPoll);
  RingQueue<Brittle> queue(2);
  int thrown = 0;
  const Task task = count_exceptions(loop.port(), queue, thrown);
  EXPECT_TRUE(queue.try_emplace(1));
  Brittle::throw_after(0);
  loop.run();
  EXPECT_EQ(thrown, 2);
  EXPECT_EQ(queue.size(), 1U);
}

// The first move takes the item out of the queue, and the second takes it out of the wait.
TEST(AsyncQueues, KeepAnExceptionForTheCallback) {
  for (const int moves : {0, 1, 2}) {
    Loop loop(Route::kPoll);
    RingQueue<Brittle> queue(1);
    EXPECT_TRUE(queue.try_emplace(1));
    AsyncPop pop(loop.port(), queue);
    pop.start([&](std::optional<Brittle>&& item) {
      EXPECT_EQ(item.has_value(), moves == 2);
      EXPECT_EQ(pop.exception() == nullptr, moves == 2);
    });
    Brittle::throw_after(moves);
    loop.run();
    Brittle::throw_after(-1);
    EXPECT_EQ(queue.size(), moves == 0 ? 1U : 0U);
  }
}

// The loop runs only when the test lets it, so the test's thread wins every race that it may.
TEST(AsyncQueues, APopThatHasLostIsServedOrLeavesTheItem) {
  for (const bool cancels : {false, true}) {
    Loop loop(Route::kPoll);
    RingQueue<int> queue(1);
    AsyncPop pop(loop.port(), queue);
    pop.start([&](std::optional<int> item) { EXPECT_EQ(item.has_value(), !cancels); });
    EXPECT_TRUE(queue.push(1) && queue.try_pop());
    loop.run_once();
    EXPECT_TRUE(queue.push(2));
    ASSERT_FALSE(queue.pop_for(0s));
    if (cancels) pop.cancel();
    loop.run();
    EXPECT_TRUE(cancels || queue.push(3));
    EXPECT_TRUE(queue.pop_for(0s));
  }
}

TEST(AsyncQueues, ADrainGetsTheItemOfACancelledPopBeforeTheLoopRuns) {
  Loop loop(Route::kPoll);
  RingQueue<int> queue(2);
  AsyncPop pop(loop.port(), queue);
  pop.start([](std::optional<int> item) { EXPECT_FALSE(item); });
  EXPECT_TRUE(queue.push(1) && queue.try_pop());
  loop.run_once();
  EXPECT_TRUE(queue.push(2) && queue.push(3));
  pop.cancel();
  EXPECT_EQ(queue.try_pop(), 2);
  EXPECT_EQ(queue.try_pop(), 3);
  loop.run();
}

TEST(AsyncQueues, APushThatHasLostIsServed) {
  Loop loop(Route::kPoll);
  CompactRingQueue<int> queue(1);
  int item = 7;
  queue.push(1);
  AsyncPush push(loop.port(), queue, item);
  push.start([](bool pushed) { EXPECT_TRUE(pushed); });
  EXPECT_TRUE(queue.pop() && queue.try_push(2));
  loop.run_once();
  EXPECT_TRUE(queue.pop());
  ASSERT_FALSE(queue.push_for(3, 0s));
  loop.run();
  EXPECT_EQ(queue.try_pop(), 7);
}

}  // namespace
}  // namespace parklot::test
