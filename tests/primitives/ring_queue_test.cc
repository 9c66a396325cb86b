// The waits of RingQueue and CompactRingQueue. timeout_test.cc has their deadlines.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <optional>
#include <stdexcept>
#include <thread>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/tests/support/ring_items.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

template <typename Queue>
class AnyQueue : public ItemTest {};
using Queues = testing::Types<RingQueue<Item>, CompactRingQueue<Item>, JointRingQueue<Item>>;
TYPED_TEST_SUITE(AnyQueue, Queues, );

// Threads that park on `key` one after the other, and are joined at the end of the scope.
class Sleepers {
 public:
  Sleepers(Key key, int count, absl::FunctionRef<void(int)> wait) {
    const std::size_t before = parked_on(key);
    for (int i = 0; i < count; ++i) {
      threads_.emplace_back(wait, i);
      await_parked(key, before + threads_.size());
    }
  }
  ~Sleepers() {
    for (std::thread& thread : threads_) thread.join();
  }

 private:
  std::vector<std::thread> threads_;
};

TYPED_TEST(AnyQueue, TwoOperationsBackToBackWakeTwoSleepers) {
  TypeParam queue(2);
  const auto pop = [&](int) { EXPECT_TRUE(queue.pop()); };
  const auto push = [&](int i) { EXPECT_TRUE(queue.push(Item(i))); };
  for (int round = 0; round < 10; ++round) {
    {
      const Sleepers consumers(key_of(queue, kConsumers), 2, pop);
      EXPECT_TRUE(queue.try_push(1) && queue.try_push(2));
    }
    EXPECT_TRUE(queue.try_push(3) && queue.try_push(4));
    {
      const Sleepers producers(key_of(queue, kProducers), 2, push);
      EXPECT_TRUE(queue.try_pop() && queue.try_pop());
    }
    queue.clear();
  }
}

TYPED_TEST(AnyQueue, PopSleepsBehindAStalledPushAndYieldsBothEvenAfterClose) {
  TypeParam queue(2);
  std::optional<Stall> stall(std::in_place, [&] { EXPECT_TRUE(queue.push(Item(1))); });
  EXPECT_TRUE(queue.push(Item(2)));
  queue.close();
  std::atomic<int> sum = 0;
  const auto pop = [&](int) { sum += value_of(queue.pop()); };
  {
    const Sleepers consumers(key_of(queue, kConsumers), 3, pop);
    stall.reset();
  }
  EXPECT_EQ(sum, 1 + 2 + Item::kNone);
}

TYPED_TEST(AnyQueue, PushSleepsBehindAStalledPop) {
  TypeParam queue(2);
  EXPECT_TRUE(queue.try_push(1) && queue.try_push(2));
  std::optional<Stall> stall(std::in_place, [&] { EXPECT_EQ(value_of(queue.pop()), 1); });
  EXPECT_EQ(value_of(queue.pop()), 2);
  const auto push = [&](int i) { EXPECT_TRUE(queue.push(Item(i))); };
  const Sleepers producers(key_of(queue, kProducers), 2, push);
  stall.reset();
}

// Nobody pops, so only the stalled push can wake them.
TEST(CompactRingQueue, PushSleepsWhileThePendingCountIsSaturated) {
  CompactRingQueue<Item> queue(512);
  std::optional<Stall> stall(std::in_place, [&] { EXPECT_TRUE(queue.push(Item(0))); });
  while (queue.try_push(1)) continue;
  EXPECT_LT(queue.size() + 2, queue.capacity());
  const auto push = [&](int i) { EXPECT_TRUE(queue.push(Item(i))); };
  const Sleepers producers(key_of(queue, kProducers), 2, push);
  stall.reset();
}

// NOLINTBEGIN(bugprone-use-after-move)

TYPED_TEST(AnyQueue, ARefusedPushLeavesItsItem) {
  TypeParam queue(1);
  EXPECT_TRUE(queue.push(Recipe{1}));
  EXPECT_THROW(queue.push(Recipe{2, true}), std::runtime_error);
  Item item(3);
  Recipe recipe{4};
  EXPECT_FALSE(queue.push_for(std::move(item), 100us));
  EXPECT_FALSE(queue.push_until(std::move(item), std::chrono::steady_clock::now()));
  EXPECT_FALSE(queue.push_for(std::move(recipe), 100us));  // NOLINT(performance-move-const-arg)
  EXPECT_EQ(item.value(), 3);
  EXPECT_EQ(recipe.value, 4);
  EXPECT_EQ(value_of(queue.pop()), 1);
}

TYPED_TEST(AnyQueue, CloseFailsPushesAndDeliversWhatWasAccepted) {
  TypeParam queue(2);
  EXPECT_TRUE(queue.try_push(1) && queue.try_push(2));
  EXPECT_FALSE(queue.is_closed());
  const auto refused = [&](int i) {
    Item item(i);
    EXPECT_FALSE(queue.push(std::move(item)) || queue.try_push(std::move(item)));
    EXPECT_EQ(item.value(), i);
    EXPECT_EQ(value_of(queue.push_overwrite(std::move(item))), i);
  };
  {
    const Sleepers producers(key_of(queue, kProducers), 3, refused);
    queue.close();
  }
  EXPECT_EQ(value_of(queue.pop()), 1);
  refused(7);
  queue.close();
  EXPECT_TRUE(queue.is_closed());
  EXPECT_EQ(queue.size(), 1U);
  EXPECT_EQ(value_of(queue.pop()), 2);
  EXPECT_FALSE(queue.pop() || queue.pop_for(1h) || queue.try_pop());
}

// NOLINTEND(bugprone-use-after-move)

TYPED_TEST(AnyQueue, IsDrainedOnlyOnceNoAcceptedItemIsLeftOrOnItsWay) {
  TypeParam queue(2);
  EXPECT_FALSE(std::as_const(queue).is_drained());
  {
    const Stall stall([&] { EXPECT_TRUE(queue.push(Item(1))); });
    queue.close();
    EXPECT_TRUE(queue.is_closed() && !queue.try_pop());
    EXPECT_FALSE(queue.is_drained());
  }
  EXPECT_FALSE(queue.is_drained());
  EXPECT_EQ(value_of(queue.try_pop()), 1);
  EXPECT_TRUE(queue.is_drained());
}

TYPED_TEST(AnyQueue, APollingConsumerThatLeavesWhenItIsDrainedLeavesNoItem) {
  for (int round = 0; round < 200; ++round) {
    TypeParam queue(4);
    std::atomic<int> balance = 0;
    run_threads(3, [&](int thread) {
      for (int i = 0; thread != 0 && i < 8 && queue.push(Item(i)); ++i) ++balance;
      if (thread == 1) queue.close();
      while (thread == 0 && !queue.is_drained()) {
        queue.try_pop() ? static_cast<void>(--balance) : std::this_thread::yield();
      }
    });
    ASSERT_EQ(balance, 0);
  }
}

TYPED_TEST(AnyQueue, CloseWakesConsumersAndOverwriters) {
  TypeParam empty(1);
  const auto pop = [&](int) { EXPECT_FALSE(empty.pop()); };
  const Sleepers consumers(key_of(empty, kConsumers), 3, pop);
  empty.close();

  TypeParam busy(1);
  const Stall stall([&] { EXPECT_TRUE(busy.push(Item(9))); });
  const auto overwrite = [&](int i) { EXPECT_EQ(value_of(busy.push_overwrite(i)), i); };
  const Sleepers overwriters(key_of(busy, kOverwriters), 2, overwrite);
  busy.close();
}

TYPED_TEST(AnyQueue, AStopEndsOnlyItsOwnWait) {
#ifndef __cpp_lib_jthread
  GTEST_SKIP() << "this standard library has no stop_token";
#else
  TypeParam queue(1);
  for (const RingWaiters side : {kConsumers, kProducers}) {
    std::stop_source source;
    const auto wait = [&](int form, const std::stop_token& stop) {
      const auto end = std::chrono::steady_clock::now() + 1h;
      if (side == kConsumers) {
        if (form == 0) return queue.pop(stop).has_value();
        return (form == 1 ? queue.pop_for(1h, stop) : queue.pop_until(end, stop)).has_value();
      }
      if (form == 0) return queue.push(Item(0), stop);
      return form == 1 ? queue.push_for(Item(1), 1h, stop) : queue.push_until(Item(2), end, stop);
    };
    const auto release = [&] {
      EXPECT_TRUE(side == kConsumers ? queue.try_push(1) : !!queue.pop());
    };
    const auto stopped = [&](int form) { EXPECT_FALSE(wait(form, source.get_token())); };
    const auto stays = [&](int form) { EXPECT_TRUE(wait(form, {})); };
    if (side == kProducers) {
      EXPECT_TRUE(queue.try_push(1));
    }
    {
      const Sleepers bystander(key_of(queue, side), 1, stays);
      {
        const Sleepers waiters(key_of(queue, side), 3, stopped);
        source.request_stop();
      }
      release();
    }
    // With the stop already requested, only what can be done at once is done.
    stopped(0);
    release();
    EXPECT_TRUE(wait(0, source.get_token()));
  }
#endif
}

TYPED_TEST(AnyQueue, AStopWhileTheWaitBeginsEndsIt) {
#ifndef __cpp_lib_jthread
  GTEST_SKIP() << "this standard library has no stop_token";
#else
  TypeParam queue(1);
  for (int round = 0; round < 60; ++round) {
    std::stop_source source;
    std::atomic<bool> began = false;
    std::thread waiter([&] {
      began = true;
      EXPECT_FALSE(queue.pop(source.get_token()));
    });
    await([&] { return began.load(); });
    // The delays sweep over the spin and the start of the sleep.
    const auto when = std::chrono::steady_clock::now() + round * 500ns;
    while (std::chrono::steady_clock::now() < when) continue;
    source.request_stop();
    waiter.join();
  }
#endif
}

TYPED_TEST(AnyQueue, EveryItemArrivesOnceAndInItsProducersOrder) {
  struct Load {
    int producers, consumers;
    std::size_t capacity;
    int each;
  };
  for (const Load load : {Load{1, 1, 1, 300}, Load{1, 1, 1024, 20'000}, Load{4, 4, 2, 200},
                          Load{1, 6, 3, 800}, Load{6, 1, 3, 150}, Load{8, 8, 64, 1'500}}) {
    TypeParam queue(load.capacity);
    std::vector<std::atomic<int>> seen(static_cast<std::size_t>(load.producers * load.each));
    std::atomic<int> producing = load.producers;
    // Odd threads use short timeouts, so that waiters keep giving up beside those that stay.
    run_threads(load.producers + load.consumers, [&](int thread) {
      const bool timed = thread % 2 != 0;
      if (thread < load.producers) {
        for (int i = 0; i < load.each; ++i) {
          const int value = thread * load.each + i;
          while (!(timed ? queue.push_for(Item(value), 100us) : queue.push(Item(value)))) continue;
        }
        if (--producing == 0) queue.close();
        return;
      }
      std::vector<int> latest(static_cast<std::size_t>(load.producers), -1);
      for (;;) {
        int value = timed ? value_of(queue.pop_for(50us)) : Item::kNone;
        if (value == Item::kNone) value = value_of(queue.pop());
        if (value == Item::kNone) return;
        seen.at(static_cast<std::size_t>(value)).fetch_add(1, std::memory_order_relaxed);
        EXPECT_LT(std::exchange(latest[static_cast<std::size_t>(value / load.each)], value), value);
      }
    });
    EXPECT_TRUE(std::ranges::all_of(seen, [](const auto& times) { return times == 1; }))
        << load.producers << " producers, " << load.consumers << " consumers";
  }
}

}  // namespace
}  // namespace parklot::test
