// The operations that every ring has. RingBuffer stands for CompactRingQueue, which inherits them.
#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <limits>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/primitives/ring_buffer.h"
#include "parklot/tests/support/ring_items.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

template <typename Ring>
class AnyRing : public ItemTest {};
using Rings = testing::Types<RingBuffer<Item>, RingQueue<Item>, JointRingQueue<Item>>;
TYPED_TEST_SUITE(AnyRing, Rings, );

// Applies one random operation to both, and says whether they agree.
template <typename Ring>
bool agree_on_a_step(Ring& ring, std::deque<int>& model, std::uint32_t draw, int value) {
  const bool full = model.size() == ring.capacity();
  const auto take_oldest = [&] {
    const int oldest = model.front();
    model.pop_front();
    return oldest;
  };
  if (draw < 40) return value_of(ring.try_pop()) == (model.empty() ? Item::kNone : take_oldest());
  if (draw < 50) {
    model.push_back(value);
    return value_of(ring.push_overwrite(value)) == (full ? take_oldest() : Item::kNone);
  }
  if (!full) model.push_back(value);
  if (draw % 2 == 0) return ring.try_emplace(value) != full;
  Item item(value);
  // NOLINTNEXTLINE(bugprone-use-after-move)
  return ring.try_push(std::move(item)) != full && (item.value() == value) == full;
}

// Every ring starts three positions before its counters wrap.
TYPED_TEST(AnyRing, BehavesLikeADeque) {
  for (const std::size_t wanted : {1U, 2U, 3U, 5U, 1024U}) {
    for (std::uint32_t seed = 1; seed <= (wanted < 1024 ? 20 : 1); ++seed) {
      std::minstd_rand random(seed);
      TypeParam ring(wanted);
      ASSERT_EQ(ring.capacity(), std::bit_ceil(wanted));
      std::deque<int> model;
      // Tides, each long enough to fill or to drain the ring.
      const int tide = 8 * static_cast<int>(ring.capacity());
      for (int step = 0; step < std::max(5 * tide, 300); ++step) {
        const auto draw = static_cast<std::uint32_t>(random() % (step / tide % 2 == 0 ? 128 : 56));
        if (step % (3 * tide) == 3 * tide - 1) {
          ring.clear();
          model.clear();
        }
        ASSERT_TRUE(agree_on_a_step(ring, model, draw, step) && ring.size() == model.size() &&
                    ring.empty() == model.empty() && std::cmp_equal(Item::alive(), model.size()))
            << "capacity " << wanted << ", seed " << seed << ", step " << step;
      }
    }
  }
}

TYPED_TEST(AnyRing, AConstructorThatThrowsLeavesItUsable) {
  TypeParam ring(2);
  EXPECT_TRUE(ring.try_push(Recipe{1}));
  EXPECT_THROW(static_cast<void>(ring.try_push(Recipe{2, true})), std::runtime_error);
  EXPECT_THROW(static_cast<void>(ring.try_emplace(Recipe{3, true})), std::runtime_error);
  EXPECT_TRUE(ring.try_emplace(Recipe{4}));
  Recipe refused{5};
  EXPECT_FALSE(ring.try_push(std::move(refused)));  // NOLINT(performance-move-const-arg)
  EXPECT_EQ(refused.value, 5);                      // NOLINT(bugprone-use-after-move)
  EXPECT_EQ(value_of(ring.try_pop()), 1);
  EXPECT_EQ(value_of(ring.try_pop()), 4);
}

TYPED_TEST(AnyRing, RefusesABadCapacity) {
  EXPECT_THROW(TypeParam(0), std::invalid_argument);
  EXPECT_THROW(TypeParam(TypeParam::kMaxCapacity + 1), std::length_error);
  EXPECT_THROW(TypeParam{std::numeric_limits<std::size_t>::max()}, std::length_error);
}

TEST(RingCapacity, StopsAtTheMaximumAndAtTheAddressSpace) {
  constexpr std::size_t kMost = RingBuffer<char>::kMaxCapacity;
  constexpr std::size_t kHugeCell = std::numeric_limits<std::size_t>::max() / 8 + 1;
  EXPECT_EQ(internal::rounded_capacity(kMost / 2 + 1, 1), kMost);
  EXPECT_EQ(internal::rounded_capacity(kMost, 1), kMost);
  EXPECT_EQ(internal::rounded_capacity(2, kHugeCell), 2U);
  EXPECT_THROW(internal::rounded_capacity(3, kHugeCell), std::length_error);
}

template <std::size_t kAlignment>
void go_round_twice(std::size_t capacity) {
  struct alignas(kAlignment) Aligned {
    explicit Aligned(std::size_t number) noexcept : value(number) {
      const volatile auto address = reinterpret_cast<std::uintptr_t>(this);
      if (number == 0 && address % kAlignment != 0) ADD_FAILURE() << "a misaligned item";
    }
    std::size_t value;
  };
  RingQueue<Aligned> queue(capacity);
  for (int lap = 0; lap < 2; ++lap) {
    std::size_t count = 0;
    while (queue.try_emplace(count)) ++count;
    EXPECT_EQ(count, capacity);
    for (std::size_t i = 0; i != count; ++i) ASSERT_EQ(queue.try_pop()->value, i);
    EXPECT_FALSE(queue.try_pop());
  }
}

TEST(RingCapacity, ALargeQueueHasAllItsCellsAndAlignsThem) {
  go_round_twice<8>(8192);
  go_round_twice<8192>(8);
}

TEST(RingCapacity, TheNarrowIndexSpansTheLargestRingOfItsTargets) {
  constexpr std::uint32_t kCapacity = 1U << 20;
  using Counter = internal::JointCounters::Counter;
  const std::uint32_t last = Counter::kFirst + kCapacity * Counter::kOnePosition;
  EXPECT_EQ(Counter::distance(Counter::kFirst, last), kCapacity);
  EXPECT_EQ(Counter::distance(last, Counter::kFirst), -std::int64_t{kCapacity});
}

TYPED_TEST(AnyRing, AStalledPushHidesLaterOnes) {
  TypeParam ring(4);
  {
    const Stall stall([&] { EXPECT_TRUE(ring.try_push(Item(1))); });
    EXPECT_TRUE(ring.try_push(2));
    EXPECT_EQ(value_of(ring.try_pop()), Item::kNone);
    EXPECT_EQ(ring.size(), 2U);
    ring.clear();
  }
  EXPECT_EQ(value_of(ring.try_pop()), 1);
  EXPECT_EQ(value_of(ring.try_pop()), 2);
}

TYPED_TEST(AnyRing, AStalledPopHoldsUpRoomAndOverwriters) {
  TypeParam ring(2);
  EXPECT_TRUE(ring.try_push(1) && ring.try_push(2));
  std::thread overwriter;
  {
    const Stall stall([&] { EXPECT_EQ(value_of(ring.try_pop()), 1); });
    EXPECT_EQ(value_of(ring.try_pop()), 2);
    EXPECT_FALSE(ring.try_push(3));
    overwriter = std::thread([&] { EXPECT_EQ(value_of(ring.push_overwrite(4)), Item::kNone); });
    await_parked(key_of(ring, kOverwriters), 1);
  }
  overwriter.join();
  EXPECT_EQ(value_of(ring.try_pop()), 4);
}

TYPED_TEST(AnyRing, AnOverwriterWaitsForTheOldestItemToArrive) {
  TypeParam ring(1);
  std::thread overwriter;
  {
    const Stall stall([&] { EXPECT_TRUE(ring.try_push(Item(1))); });
    overwriter = std::thread([&] { EXPECT_EQ(value_of(ring.push_overwrite(2)), 1); });
    await_parked(key_of(ring, kOverwriters), 1);
  }
  overwriter.join();
  EXPECT_EQ(value_of(ring.try_pop()), 2);
}

TYPED_TEST(AnyRing, EveryItemIsPoppedOrEvictedOnce) {
  constexpr int kWriters = 3;
  constexpr int kEach = 3'000;
  for (const std::size_t capacity : {1U, 4U}) {
    TypeParam ring(capacity);
    std::vector<std::atomic<int>> seen(std::size_t{kWriters} * kEach);
    std::atomic<int> writing = kWriters;
    run_threads(kWriters + 2, [&](int thread) {
      std::vector<int> latest(kWriters, -1);
      const auto note = [&](const std::optional<Item>& item) {
        if (!item) return false;
        const auto value = static_cast<std::size_t>(item->value());
        EXPECT_LT(std::exchange(latest.at(value / kEach), item->value()), item->value());
        seen[value].fetch_add(1, std::memory_order_relaxed);
        return true;
      };
      if (thread < kWriters) {
        for (int i = 0; i < kEach; ++i) note(ring.push_overwrite(thread * kEach + i));
        --writing;
        return;
      }
      while (writing != 0 || !ring.empty()) {
        if (!note(ring.try_pop())) std::this_thread::yield();
      }
    });
    EXPECT_TRUE(std::ranges::all_of(seen, [](const auto& times) { return times == 1; }));
  }
}

// The counts are the documented ones.
template <typename Ring>
void saturate(int behind) {
  Ring ring(512);
  int pushed = 0;
  {
    const Stall stall([&] { EXPECT_TRUE(ring.try_push(Item(0))); });
    while (ring.try_push(pushed + 1)) ++pushed;
    EXPECT_EQ(pushed, behind);
  }
  while (ring.try_push(pushed + 1)) ++pushed;
  EXPECT_EQ(pushed, 511);
  int popped = 0;
  {
    const Stall stall([&] { EXPECT_EQ(value_of(ring.try_pop()), 0); });
    while (value_of(ring.try_pop()) == popped + 1) ++popped;
    EXPECT_EQ(popped, behind);
  }
  while (value_of(ring.try_pop()) == popped + 1) ++popped;
  EXPECT_EQ(popped, 511);
}

TEST(PackedRing, RefusesWhileItsPendingCountIsSaturated) {
  saturate<RingBuffer<Item>>(sizeof(void*) >= 8 ? 254 : 14);
  saturate<JointRingQueue<Item>>(14);
  EXPECT_EQ(Item::alive(), 0);
}

TEST(PackedRing, AnEvictionWaitsWhileItsPushWouldOverflowThePendingCount) {
  JointRingQueue<Item> ring(16);
  EXPECT_TRUE(ring.try_push(0) && ring.try_push(1));
  std::thread overwriter;
  {
    const Stall stall([&] { EXPECT_TRUE(ring.try_push(Item(2))); });
    for (int i = 3; i < 16; ++i) EXPECT_TRUE(ring.try_push(i));
    EXPECT_EQ(value_of(ring.push_overwrite(16)), 0);
    overwriter = std::thread([&] { EXPECT_EQ(value_of(ring.push_overwrite(17)), 1); });
    await_parked(key_of(ring, kOverwriters), 1);
  }
  overwriter.join();
  for (int i = 2; i < 18; ++i) EXPECT_EQ(value_of(ring.try_pop()), i);
}

// Claims finish in a random order. The index must never pass an open one, and must catch up
// whenever none is open.
template <typename Counter>
void finish_at_random() {
  std::minstd_rand random(Counter::kMaxPending);
  Counter counter = Counter{Counter::kFirst}.closed();
  std::vector<typename Counter::Position> open;
  auto next = Counter::kFirst;
  for (int step = 0; step < 20'000; ++step) {
    if (open.empty() || (!counter.is_saturated() && random() % 8 < (step < 10'000 ? 3U : 7U))) {
      open.push_back(next);
      next += Counter::kOnePosition;
      counter = counter.claimed();
    } else {
      const auto which = open.begin() + static_cast<std::ptrdiff_t>(random() % open.size());
      counter = counter.finished(*which);
      open.erase(which);
    }
    const bool behind =
        open.empty() ? counter.index() == next : Counter::distance(counter.index(), open[0]) >= 0;
    ASSERT_TRUE(behind && counter.next() == next && counter.is_closed()) << "step " << step;
  }
}

TEST(PackedRing, CountersRevealOnlyWhatIsFinished) {
  finish_at_random<internal::SplitCounters::Counter>();
  finish_at_random<internal::JointCounters::Counter>();
}

TEST(RingBuffer, CopiesAnLvalueAndEmplacesFromSeveralArguments) {
  RingBuffer<std::string> ring(2);
  std::string text(100, 'a');
  EXPECT_TRUE(ring.try_push(text));
  EXPECT_TRUE(ring.try_emplace(3, 'b'));
  EXPECT_EQ(ring.push_overwrite("c"), std::string(100, 'a'));
  EXPECT_EQ(text.size(), 100U);
  EXPECT_EQ(ring.try_pop(), "bbb");
}

}  // namespace
}  // namespace parklot::test
