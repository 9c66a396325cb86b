// select.
#include "parklot/primitives/select.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>
#include <stdexcept>
#include <stop_token>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;
using Box = std::unique_ptr<int>;

// One case of each kind, none of them ready.
class Select : public testing::Test {
 protected:
  Select() { full.push(nullptr); }

  template <typename Wait>
  auto with_cases(Wait wait) {
    return wait(on_pop(empty, [this](std::optional<Box> item) { note(item ? **item : -1); }),
                on_push(full, box, [this](bool pushed) { note(pushed ? 2 : -2); }),
                on_acquire(permits, [this] { note(3); }), on_set(event, [this] { note(4); }));
  }

  void note(int value) { noted = 10 * noted + value; }

  void make_ready(std::size_t index) {
    if (index == 0) empty.push(std::make_unique<int>(1));
    if (index == 1) full.pop();
    if (index == 2) permits.release();
    if (index == 3) event.set();
  }

  std::size_t queued() {
    return parked_on(key_of(empty, kConsumers)) + parked_on(key_of(full, kProducers)) +
           parked_on(key_of(permits)) + parked_on(key_of(event));
  }

  void await_queued() {
    await([this] { return queued() == 4; });
  }

  static constexpr auto kWaits = [](auto&&... cases) { return select(cases...); };
  static constexpr auto kTries = [](auto&&... cases) { return try_select(cases...); };

  RingQueue<Box> empty{1};
  CompactRingQueue<Box> full{1};
  Box box = std::make_unique<int>(7);
  Semaphore permits;
  Event event;
  int noted = 0;
};

TEST_F(Select, IsWokenByEachKindOfCaseAndDoesOnlyThatOne) {
  EXPECT_EQ(with_cases(kTries), std::nullopt);
  for (std::size_t index = 0; index < 4; ++index) {
    std::jthread thread([&] { EXPECT_EQ(with_cases(kWaits), index); });
    await_queued();
    make_ready(index);
    thread.join();
    EXPECT_EQ(queued(), 0U);
    EXPECT_EQ(box == nullptr, index >= 1);
  }
  EXPECT_EQ(noted, 1234);
  EXPECT_EQ(*full.try_pop().value_or(nullptr), 7);
}

TEST_F(Select, LeavesWhatItDoesNotChoose) {
  for (std::size_t index = 0; index < 3; ++index) make_ready(index);
  std::array<int, 4> chosen{};
  while (const auto index = with_cases(kTries)) ++chosen[*index];
  EXPECT_EQ(chosen, (std::array{1, 1, 1, 0}));
}

TEST_F(Select, AClosedQueueIsReadyOnceItIsDrained) {
  std::jthread thread([&] { EXPECT_EQ(with_cases(kWaits), 1U); });
  await_queued();
  full.close();
  thread.join();
  EXPECT_EQ(noted, -2);
  EXPECT_NE(box, nullptr);

  make_ready(0);
  empty.close();
  for (const bool has_item : {true, false, false}) {
    select(on_pop(empty, [&](std::optional<Box> item) { EXPECT_EQ(item.has_value(), has_item); }));
  }
}

TEST_F(Select, EndsAtItsDeadlineOrAtAStop) {
  for (const bool by_stop : {false, true}) {
    std::jthread thread([&](const std::stop_token& stop) {
      const auto waits = [&](auto... cases) {
        return select_until(JumpingClock::now() + 1ms, stop, cases...);
      };
      EXPECT_EQ(with_cases(waits), std::nullopt);
    });
    await_queued();
    by_stop ? static_cast<void>(thread.request_stop()) : JumpingClock::jump(1s);
    thread.join();
    EXPECT_EQ(queued(), 0U);
  }
  EXPECT_EQ(select_for(1ms, on_set(event).only_if(false)), std::nullopt);
  std::stop_source stopped;
  stopped.request_stop();
  event.set();
  EXPECT_EQ(select(stopped.get_token(), on_acquire(permits), on_set(event)), 1U);
  EXPECT_EQ(noted, 0);
}

// Each count is 25 standard deviations above its bound.
TEST_F(Select, GivesReadyCasesEqualSharesEvenIfTwoSelectsAlternate) {
  const Event never;
  event.set();
  std::array<std::array<int, 4>, 2> chosen{};
  for (std::size_t round = 0; round < 40'000; ++round) {
    ++chosen[round % 2][select(on_set(event), on_set(event), on_set(never), on_set(never))];
  }
  for (const auto& counts : chosen) EXPECT_GT(std::min(counts[0], counts[1]), 8'200);
}

TEST_F(Select, ADisabledCaseIsLeftOutAndAKeptOneKeepsItsHandler) {
  event.set();
  permits.release(2);
  auto kept = on_acquire(permits, [this, calls = std::make_unique<int>()] { note(++*calls); });
  for (int round = 0; round < 2; ++round) {
    EXPECT_EQ(select(kept.only_if(false), on_set(event)), 1U);
    EXPECT_EQ(select(on_set(event).only_if(false).only_if(true), kept.only_if(true)), 1U);
  }
  EXPECT_EQ(noted, 12);
}

TEST_F(Select, AHandlerMaySelectAgainAndThrow) {
  event.set();
  const auto throws = [] { throw std::runtime_error("no"); };
  EXPECT_THROW(select(on_acquire(permits), on_set(event, [&] { select(on_set(event, throws)); })),
               std::runtime_error);
}

// Each select has a thread behind it in one of its queues, which a lost wake would strand.
TEST_F(Select, SharesItemsAndPermitsWithPlainWaiters) {
  constexpr int kEach = 2'000;
  RingQueue<int> items(2);
  std::atomic<int> left = 2 * kEach;
  std::stop_source done;
  const auto took = [&] {
    if (--left == 0) done.request_stop();
  };
  run_threads(6, [&](int index) {
    const std::stop_token stop = done.get_token();
    for (int i = 0; index < 2 && i < kEach; ++i) {
      index == 0 ? static_cast<void>(items.push(i)) : permits.release();
      std::this_thread::yield();
    }
    while (index == 2 && items.pop(stop)) took();
    while (index == 3 && permits.acquire(stop)) took();
    while (index > 3 && select(stop, on_pop(items, [](auto) {}), on_acquire(permits))) took();
  });
  EXPECT_TRUE(left == 0 && items.empty() && !permits.try_acquire());
}

}  // namespace
}  // namespace parklot::test
