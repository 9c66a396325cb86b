// A waiter that keeps losing to running threads is served, and a stop disturbs only its own waiter.
#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <optional>
#include <stop_token>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/primitives/select.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

template <typename Queue>
class FairQueue : public testing::Test {};
using FairQueues = testing::Types<RingQueue<int>, CompactRingQueue<int>, JointRingQueue<int>>;
TYPED_TEST_SUITE(FairQueue, FairQueues, );

// A queue as one side sees it: a stock of items for consumers, or of free cells for producers. The
// stock starts empty.
template <typename Queue>
class Stock {
 public:
  static constexpr int kForms = 4;
  static constexpr int kSelect = 3;  // The last form.

  Stock(RingWaiters side, std::size_t capacity) : queue(capacity), side_(side) {
    while (side == kProducers && queue.try_push(0)) continue;
  }

  void give() { EXPECT_TRUE(side_ == kConsumers ? queue.try_push(0) : !!queue.try_pop()); }
  bool try_take() { return side_ == kConsumers ? !!queue.try_pop() : queue.try_push(0); }

  // A call that would wait, if it had the time.
  bool take_in_no_time() {
    return side_ == kConsumers ? !!queue.pop_for(0s) : queue.push_for(0, 0s);
  }

  bool try_take_by_select() {
    int item = 0;
    return try_select(on_pop(queue, [](std::optional<int>) {}).only_if(side_ == kConsumers),
                      on_push(queue, item, [](bool) {}).only_if(side_ == kProducers))
        .has_value();
  }

  std::size_t try_take_many() {
    std::array<int, 8> items{};
    return side_ == kConsumers ? queue.try_pop_many(items.data(), 8) : queue.try_push_many(items);
  }

  bool take(int form, const std::stop_token& stop = {}) {
    std::array<int, 1> item{};
    bool done = false;
    if (side_ == kConsumers) {
      if (form == 0) return queue.pop(stop).has_value();
      if (form == 1) return queue.pop_for(1h, stop).has_value();
      if (form == 2) return queue.pop_many(item.data(), 1, stop) == 1;
      select(stop, on_pop(queue, [&](std::optional<int> got) { done = got.has_value(); }));
    } else {
      if (form == 0) return queue.push(0, stop);
      if (form == 1) return queue.push_for(0, 1h, stop);
      if (form == 2) return queue.push_many(item, stop) == 1;
      select(stop, on_push(queue, item[0], [&](bool pushed) { done = pushed; }));
    }
    return done;
  }

  Key key() { return key_of(queue, side_); }

  Queue queue;

 private:
  RingWaiters side_;
};

// The test's thread gives its one unit back and asks again at once, as the client of a pool does.
TYPED_TEST(FairQueue, AWaiterLosesOnlyOnceToARivalThatAsksAgainAtOnce) {
  for (const RingWaiters side : {kConsumers, kProducers}) {
    for (int form = 0; form < Stock<TypeParam>::kForms; ++form) {
      Stock<TypeParam> stock(side, 1);
      std::thread waiter([&] { EXPECT_TRUE(stock.take(form)); });
      await_parked(stock.key(), 1);
      make_it_lose_a_race(stock.key());
      stock.give();
      bool has_barged = stock.take_in_no_time();
      if (form != Stock<TypeParam>::kSelect && !has_barged) {
        has_barged = stock.try_take() || stock.try_take_many() != 0 || stock.try_take_by_select();
      }
      EXPECT_FALSE(has_barged) << "side " << int{side} << ", form " << form;
      if (has_barged) stock.give();
      waiter.join();
    }
  }
}

TYPED_TEST(FairQueue, EachOfManyWaitersIsServedThoughARivalPolls) {
  for (const RingWaiters side : {kConsumers, kProducers}) {
    Stock<TypeParam> stock(side, 1);
    std::vector<std::jthread> waiters;
    std::atomic<std::size_t> waiting = Stock<TypeParam>::kForms;
    for (int form = 0; form < Stock<TypeParam>::kForms; ++form) {
      waiters.emplace_back([&, form] {
        EXPECT_TRUE(stock.take(form));
        --waiting;
      });
      await_parked(stock.key(), waiters.size());
    }
    // A rival wins at most as many races against each waiter as patience allows.
    for (std::size_t left = waiting, wins = 0; left != 0;) {
      stock.give();
      stock.take_in_no_time() ? ++wins : --left;
      if (wins > 100) stock.queue.close();
      ASSERT_LE(wins, 100U);
      await([&] { return waiting == left && parked_on(stock.key()) == left; });
    }
  }
}

// A starving select or asynchronous wait that is slow to use its wake. The test takes its steps.
template <typename Steps>
class SlowWaiter {
 public:
  template <typename... Subjects>
  explicit SlowWaiter(Subjects&... subjects) : steps_(subjects...) {
    steps_.on_wake(0);
    steps_.prepare();
    EXPECT_TRUE(steps_.validate());
  }

  bool pop() { return steps_.attempt(); }
  void leave() { steps_.leave(false); }

 private:
  Steps steps_;
};

TYPED_TEST(FairQueue, OnlyTheLastItemIsReserved) {
  Stock<TypeParam> stock(kConsumers, 8);
  SlowWaiter<internal::PopSteps<TypeParam>> waiter(stock.queue);
  for (int i = 0; i < 5; ++i) stock.give();
  EXPECT_TRUE(stock.take_in_no_time());
  std::array<int, 8> items{};
  EXPECT_EQ(stock.queue.pop_many(items.data(), items.size()), 3U);
  EXPECT_FALSE(stock.take_in_no_time());
  stock.queue.clear();
  EXPECT_TRUE(stock.queue.empty());
  stock.give();
  EXPECT_TRUE(waiter.pop());
  waiter.leave();
}

// Such a waiter may never take what it has reserved.
TYPED_TEST(FairQueue, TheTryFormsIgnoreTheReservationOfASelectOrAnAsynchronousWait) {
  const auto expect_only_tries_to_pass = [](Stock<TypeParam>& stock) {
    stock.give();
    EXPECT_FALSE(stock.take_in_no_time());
    ASSERT_TRUE(stock.try_take());
    stock.give();
    ASSERT_EQ(stock.try_take_many(), 1U);
    stock.give();
    EXPECT_TRUE(stock.try_take_by_select());
  };
  Stock<TypeParam> items(kConsumers, 2);
  SlowWaiter<internal::PopSteps<TypeParam>> consumer(items.queue);
  expect_only_tries_to_pass(items);
  consumer.leave();

  Stock<TypeParam> cells(kProducers, 2);
  int item = 0;
  SlowWaiter<internal::PushSteps<TypeParam>> producer(cells.queue, item);
  expect_only_tries_to_pass(cells);
  producer.leave();
}

TYPED_TEST(FairQueue, AnItemThatItsWaiterLeavesGoesToTheThreadBehind) {
  for (const bool closes : {false, true}) {
    Stock<TypeParam> stock(kConsumers, 2);
    SlowWaiter<internal::PopSteps<TypeParam>> waiter(stock.queue);
    stock.give();
    std::thread behind([&] { EXPECT_TRUE(stock.take(0)); });
    await_parked(stock.key(), 1);
    closes ? stock.queue.close() : waiter.leave();
    behind.join();
  }
}

TYPED_TEST(FairQueue, AStoppedWaiterLeavesNothingReserved) {
  for (const RingWaiters side : {kConsumers, kProducers}) {
    for (int form = 0; form < Stock<TypeParam>::kForms; ++form) {
      Stock<TypeParam> stock(side, 1);
      {
        const std::jthread waiter(
            [&](const std::stop_token& stop) { EXPECT_FALSE(stock.take(form, stop)); });
        await_parked(stock.key(), 1);
        make_it_lose_a_race(stock.key());
      }
      stock.give();
      EXPECT_TRUE(stock.take_in_no_time());
    }
  }
}

// An output iterator that is not noexcept.
struct CallsBack {
  using difference_type = std::ptrdiff_t;
  CallsBack& operator*() { return *this; }
  CallsBack& operator++() { return *this; }
  CallsBack operator++(int) { return *this; }
  CallsBack& operator=(int item) {
    on_item(item);
    return *this;
  }

  std::function<void(int)> on_item;
};

TYPED_TEST(FairQueue, NothingIsReservedWhileAnOutputIteratorRuns) {
  TypeParam queue(4);
  std::vector<int> written;
  const CallsBack out{[&](int item) {
    written.push_back(item);
    if (item != 1) return;
    EXPECT_TRUE(queue.push(2));
    EXPECT_EQ(queue.try_pop(), 2);
    EXPECT_TRUE(queue.push(3) && queue.push(4));
  }};
  std::thread waiter([&] { EXPECT_EQ(queue.pop_many(out, 2), 2U); });
  await_parked(key_of(queue, kConsumers), 1);
  make_it_lose_a_race(key_of(queue, kConsumers));
  queue.push(1);
  waiter.join();
  EXPECT_EQ(written, std::vector<int>({1, 3}));
}

// The bystander parks on the queue's key by itself, so it does not go back to sleep if it is woken.
TYPED_TEST(FairQueue, AStopWakesNoOtherWaiter) {
  for (const RingWaiters side : {kConsumers, kProducers}) {
    Stock<TypeParam> stock(side, 1);
    std::thread bystander([&] { EXPECT_EQ(park(stock.key(), [] { return true; }).token, 7U); });
    await_parked(stock.key(), 1);
    for (int form = 0; form < Stock<TypeParam>::kForms; ++form) {
      const std::size_t before = parked_on(stock.key());
      const std::jthread waiter(
          [&](const std::stop_token& stop) { EXPECT_FALSE(stock.take(form, stop)); });
      await_parked(stock.key(), before + 1);
    }
    unpark_all(stock.key(), 7);
    bystander.join();
  }
}

}  // namespace
}  // namespace parklot::test
