// push_many, pop_many and their relatives.
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <span>
#include <stop_token>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/primitives/ring_buffer.h"
#include "parklot/tests/support/ring_items.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;
using Items = std::vector<Item>;

Items make_items(int count) {
  Items items;
  items.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) items.emplace_back(i);
  return items;
}

// How many of the items, from the first on, have the values that make_items gave.
std::size_t in_order(const Items& items) {
  std::size_t count = 0;
  while (count != items.size() && items[count].value() == static_cast<int>(count)) ++count;
  return count;
}

template <typename Queue>
class Batches : public ItemTest {};
using BatchQueues = testing::Types<RingQueue<Item>, CompactRingQueue<Item>, JointRingQueue<Item>>;
TYPED_TEST_SUITE(Batches, BatchQueues, );

// More than a compact ring can claim at once, and across the wrap of its positions.
template <typename Ring>
void expect_tries_to_move_what_fits() {
  Ring ring(512);
  Items items = make_items(600);
  Items out;
  EXPECT_EQ(ring.try_push_many({}) + ring.try_pop_many(std::back_inserter(out), 9), 0U);
  EXPECT_EQ(ring.try_push_many(items), 512U);
  EXPECT_TRUE(items[511].value() == Item::kMovedFrom && items[512].value() == 512);
  EXPECT_EQ(ring.try_push_many(std::span(items).subspan(512)), 0U);
  EXPECT_EQ(ring.try_pop_many(std::back_inserter(out), 0), 0U);
  EXPECT_EQ(ring.try_pop_many(std::back_inserter(out), 100), 100U);
  EXPECT_EQ(ring.try_push_many(std::span(items).subspan(512)), 88U);
  EXPECT_EQ(ring.try_pop_many(std::back_inserter(out), SIZE_MAX), 500U);
  EXPECT_EQ(in_order(out), 600U);
}

TYPED_TEST(Batches, TriesMoveWhatFits) { expect_tries_to_move_what_fits<TypeParam>(); }
TEST(BatchesOfARingBuffer, TriesMoveWhatFits) {
  expect_tries_to_move_what_fits<RingBuffer<Item>>();
}

TYPED_TEST(Batches, APushWaitsForRoomAsOftenAsItMust) {
  TypeParam queue(4);
  const std::jthread producer([&] {
    Items items = make_items(1'000);
    EXPECT_EQ(queue.push_many(items), 1'000U);
    queue.close();
  });
  Items out;
  while (const std::size_t popped = queue.pop_many(std::back_inserter(out), 3))
    EXPECT_LE(popped, 3U);
  EXPECT_EQ(in_order(out), 1'000U);
}

TYPED_TEST(Batches, APushThatEndsEarlyLeavesTheRest) {
  for (int way = 0; way < 3; ++way) {
    TypeParam queue(2);
    Items items = make_items(5);
    std::jthread producer([&](const std::stop_token& stop) {
      EXPECT_EQ(way == 0 ? queue.push_many_for(items, 1ms) : queue.push_many(items, stop), 2U);
    });
    if (way != 0) await_parked(key_of(queue, kProducers), 1);
    way == 1 ? queue.close() : static_cast<void>(producer.request_stop());
    producer.join();
    EXPECT_TRUE(items[1].value() == Item::kMovedFrom && items[2].value() == 2);
  }
}

TYPED_TEST(Batches, APopEndsEmptyAtItsLimit) {
  TypeParam queue(2);
  Items out;
  EXPECT_EQ(queue.pop_many_for(std::back_inserter(out), 2, 1ms), 0U);
  const std::jthread consumer([&](const std::stop_token& stop) {
    EXPECT_EQ(queue.pop_many(std::back_inserter(out), 2, stop), 0U);
  });
  await_parked(key_of(queue, kConsumers), 1);
}

TYPED_TEST(Batches, OneReleasesEverySleeperThatItHasAnItemFor) {
  TypeParam queue(8);
  std::array<std::jthread, 5> consumers;
  for (std::jthread& consumer : consumers)
    consumer = std::jthread([&] { EXPECT_TRUE(queue.pop()); });
  await_parked(key_of(queue, kConsumers), consumers.size());
  Items items = make_items(5);
  queue.push_many(items);
}

TYPED_TEST(Batches, AStalledOneLeavesRoomForOtherThreads) {
  TypeParam queue(1024);
  Items items = make_items(300);
  const Stall stall([&] { queue.push_many(items); });
  EXPECT_TRUE(queue.try_push(1));
}

TEST(BatchesOfARingQueue, StayTogether) {
  RingQueue<Item> queue(512);
  Items items = make_items(300);
  {
    const Stall stall([&] { queue.push_many(items); });
    EXPECT_TRUE(queue.try_push(300));
  }
  Items out;
  queue.pop_many(std::back_inserter(out), 512);
  EXPECT_EQ(in_order(out), 301U);
}

}  // namespace
}  // namespace parklot::test
