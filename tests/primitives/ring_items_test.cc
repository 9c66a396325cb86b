// What the rings do with items and arguments whose construction or move may throw.
#include "parklot/tests/support/ring_items.h"

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <functional>
#include <iterator>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <thread>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/primitives/ring_buffer.h"
#include "parklot/primitives/select.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

template <template <typename> class Queue>
struct KindOfQueue {
  template <typename T>
  using Of = Queue<T>;
};

template <typename Kind, typename T>
using QueueOf = typename Kind::template Of<T>;

template <typename Kind>
class ItemsOfAQueue : public ItemTest {};
using KindsOfQueue = testing::Types<KindOfQueue<RingQueue>, KindOfQueue<CompactRingQueue>>;
TYPED_TEST_SUITE(ItemsOfAQueue, KindsOfQueue, );

// NOLINTBEGIN(bugprone-use-after-move,clang-analyzer-cplusplus.Move)

// ---- Arguments

TYPED_TEST(ItemsOfAQueue, ARefusedConversionLeavesItsArgument) {
  QueueOf<TypeParam, std::shared_ptr<int>> queue(1);
  EXPECT_TRUE(queue.try_push(std::make_unique<int>(1)));
  for (const bool is_closed : {false, true}) {
    auto unique = std::make_unique<int>(2);
    const int* const object = unique.get();
    EXPECT_FALSE(queue.try_push(std::move(unique)));
    EXPECT_FALSE(queue.try_emplace(std::move(unique)));
    EXPECT_FALSE(queue.push_for(std::move(unique), 100us));
    EXPECT_FALSE(queue.push_until(std::move(unique), std::chrono::steady_clock::now()));
    EXPECT_FALSE(is_closed && queue.push(std::move(unique)));
    ASSERT_EQ(unique.get(), object);
    // The caller still owns the object, so it must not have been deleted.
    EXPECT_FALSE(queue.try_emplace(unique.get(), [](int*) { ADD_FAILURE() << "deleted"; }));
    queue.close();
    queue.clear();
  }
}

struct Adopter {
  // NOLINTNEXTLINE(google-explicit-constructor)
  Adopter(int* deletions) : owned(deletions, [](int* count) { ++*count; }) {}
  std::shared_ptr<int> owned;
};

TYPED_TEST(ItemsOfAQueue, ARefusedPushDoesNotAdoptAPointer) {
  int deletions = 0;
  int* const pointer = &deletions;
  QueueOf<TypeParam, Adopter> queue(1);
  EXPECT_TRUE(queue.try_push(pointer));
  EXPECT_FALSE(queue.try_push(pointer) || queue.try_push(&deletions));
  EXPECT_FALSE(queue.push_for(pointer, 100us));
  queue.close();
  EXPECT_FALSE(queue.push(pointer));
  EXPECT_EQ(deletions, 0);
  queue.clear();
  EXPECT_EQ(deletions, 1);
}

TEST(ItemsOfARingBuffer, ARefusedConversionLeavesItsArgument) {
  RingBuffer<std::shared_ptr<int>> ring(1);
  auto unique = std::make_unique<int>(2);
  EXPECT_TRUE(ring.try_push(nullptr));
  EXPECT_FALSE(ring.try_push(std::move(unique)));
  ASSERT_NE(unique, nullptr);
  EXPECT_TRUE(ring.try_pop() && ring.try_push(std::move(unique)));
  EXPECT_EQ(**ring.try_pop(), 2);
}

// Its constructor may throw, and does what the test says.
struct Built {
  Built() = default;
  template <typename Arg>
  Built(const std::function<void()>& during, Arg&& arg) {
    [[maybe_unused]] const auto used_up = std::forward<Arg>(arg);
    during();
  }
};

TYPED_TEST(ItemsOfAQueue, OnlyArgumentsThatCannotBeCopiedAreUsedUnderTheLock) {
  QueueOf<TypeParam, Built> queue(1);
  const auto locks_for = [&](auto arg) {
    bool is_locked = false;
    const std::function<void()> during = [&] {
      std::thread([&] {
        is_locked = !std::unique_lock(sleepers_of(queue).mutex, std::try_to_lock);
      }).join();
    };
    EXPECT_TRUE(queue.try_emplace(during, std::move(arg)) && queue.try_pop());
    return is_locked;
  };
  EXPECT_FALSE(locks_for(std::string("text")));
  EXPECT_FALSE(locks_for(std::string_view("text")));
  EXPECT_FALSE(locks_for(std::vector<std::string>(2)));
  EXPECT_FALSE(locks_for(1s));
  EXPECT_FALSE(locks_for(+[] {}));
  EXPECT_TRUE(locks_for(std::make_unique<int>()));
  EXPECT_TRUE(locks_for(std::vector<std::unique_ptr<int>>(2)));
  EXPECT_TRUE(locks_for(std::vector<int*>(2)));
}

TYPED_TEST(ItemsOfAQueue, AnItemThatIsMadeFirstLeavesItsArgumentsIfItIsRefused) {
  QueueOf<TypeParam, Built> queue(1);
  // A range whose elements are of its own type.
  EXPECT_TRUE(queue.try_emplace([] {}, std::filesystem::path("a")) && queue.try_pop());
  const std::function<void()> take_the_room = [&] { EXPECT_TRUE(queue.try_push({})); };
  std::string text(40, 'a');
  EXPECT_FALSE(queue.try_emplace(take_the_room, std::move(text)));
  EXPECT_EQ(text, std::string(40, 'a'));
}

TYPED_TEST(ItemsOfAQueue, AConstructorThatIsUnderWayHoldsUpOnlyPushes) {
  for (const bool throws : {false, true}) {
    QueueOf<TypeParam, Built> queue(2);
    EXPECT_TRUE(queue.try_push({}));
    std::thread consumer;
    std::thread producer;
    const auto during = [&] {
      EXPECT_TRUE(queue.try_pop());
      EXPECT_FALSE(queue.is_closed() || queue.is_drained());
      consumer = std::thread([&] { EXPECT_TRUE(queue.pop()); });
      await_parked(key_of(queue, kConsumers), 1);
      // There is room, so it must not be refused.
      producer = std::thread([&] { EXPECT_TRUE(queue.try_push({})); });
      await_parked(key_of_mutex(queue), 1);
      if (throws) throw std::runtime_error("a bad constructor");
    };
    try {
      EXPECT_TRUE(queue.try_emplace(during, std::make_unique<int>()) && !throws);
    } catch (const std::runtime_error&) {
      EXPECT_TRUE(throws);
    }
    consumer.join();
    producer.join();
    EXPECT_EQ(queue.size(), throws ? 0U : 1U);
  }
}

// ---- Ordinary types whose move is not noexcept

struct WithAConstString {
  const std::string text;
  bool operator==(const WithAConstString&) const = default;
};

struct WithADestructor {
  explicit WithADestructor(std::string words) : text(std::move(words)) {}
  ~WithADestructor() { text.clear(); }
  bool operator==(const WithADestructor&) const = default;
  std::string text;
};

// `make(n)` gives equal items only for equal numbers.
template <typename Queue, typename Make>
void use_in_every_operation(Make make) {
  using T = typename Queue::value_type;
  Queue queue(4);
  EXPECT_TRUE(queue.try_push(make(0)) && queue.try_emplace(make(1)) && queue.push(make(2)) &&
              queue.push_for(make(3), 1h));
  T refused = make(4);
  EXPECT_FALSE(queue.try_push(std::move(refused)) || queue.push_for(std::move(refused), 100us));
  EXPECT_TRUE(queue.push_overwrite(std::move(refused)) == make(0));
  EXPECT_TRUE(queue.try_pop() == make(1) && queue.pop() == make(2) && queue.pop_for(1h) == make(3));
  std::array<T, 4> batch{make(5), make(6), make(7), make(8)};
  EXPECT_EQ(queue.try_push_many(batch), 3U);
  std::vector<T> out;
  EXPECT_EQ(queue.pop_many(std::back_inserter(out), 3), 3U);
  EXPECT_TRUE(out == std::vector<T>({make(4), make(5), make(6)}));
  select(on_push(queue, batch[3], [](bool pushed) { EXPECT_TRUE(pushed); }));
  select(on_pop(queue, [&](const std::optional<T>& item) { EXPECT_TRUE(item == make(7)); }));
  queue.close();
  EXPECT_TRUE(queue.push_overwrite(make(9)) == make(9));
  EXPECT_EQ(queue.size(), 1U);
}

TYPED_TEST(ItemsOfAQueue, OrdinaryTypesWorkInEveryOperation) {
  const auto text = [](int n) { return std::string(40, static_cast<char>('a' + n)); };
  use_in_every_operation<QueueOf<TypeParam, std::deque<int>>>(
      [](int n) { return std::deque<int>{n}; });
  use_in_every_operation<QueueOf<TypeParam, WithAConstString>>(
      [&](int n) { return WithAConstString{text(n)}; });
  use_in_every_operation<QueueOf<TypeParam, WithADestructor>>(
      [&](int n) { return WithADestructor(text(n)); });
}

TEST(ItemsOfARingBuffer, MayBeDequesOfWhatCannotBeCopied) {
  RingBuffer<std::deque<std::unique_ptr<int>>> ring(1);
  EXPECT_TRUE(ring.try_emplace(std::size_t{3}));
  EXPECT_EQ(ring.push_overwrite({})->size(), 3U);
  EXPECT_TRUE(ring.try_pop()->empty());
}

// ---- Moves that throw

TYPED_TEST(ItemsOfAQueue, AMoveThatThrowsLosesNoItemAndNoRoom) {
  QueueOf<TypeParam, Brittle> queue(2);
  std::array<Brittle, 2> items{Brittle(1), Brittle(2)};
  std::deque<Brittle> out;
  const auto expect_throw = [](int after, auto operation) {
    Brittle::throw_after(after);
    EXPECT_THROW(static_cast<void>(operation()), std::runtime_error);
  };
  expect_throw(0, [&] { return queue.try_push(std::move(items[0])); });
  expect_throw(0, [&] { return queue.push(std::move(items[0])); });
  expect_throw(0, [&] { return select(on_push(queue, items[0], [](bool) { ADD_FAILURE(); })); });
  EXPECT_TRUE(queue.empty());
  expect_throw(1, [&] { return queue.push_many(items); });
  EXPECT_TRUE(queue.try_push(std::move(items[1])));

  expect_throw(0, [&] { return queue.try_pop(); });
  expect_throw(0, [&] { return queue.pop(); });
  expect_throw(0, [&] { return queue.push_overwrite(Brittle(3)); });
  expect_throw(0, [&] { return select(on_pop(queue, [](auto&&) { ADD_FAILURE(); })); });
  expect_throw(1, [&] { return queue.pop_many(std::back_inserter(out), 2); });
  ASSERT_EQ(out.size(), 1U);
  EXPECT_EQ(out[0].value(), 1);
  queue.close();
  EXPECT_FALSE(queue.is_drained());
  EXPECT_EQ(queue.pop()->value(), 2);
  EXPECT_TRUE(queue.is_drained());
}

TYPED_TEST(ItemsOfAQueue, ClearingAndDestroyingMoveNothing) {
  const auto queue = std::make_unique<QueueOf<TypeParam, Brittle>>(2);
  EXPECT_TRUE(queue->try_emplace(1) && queue->try_emplace(2));
  Brittle::throw_after(0);
  queue->clear();
  EXPECT_TRUE(queue->empty());
  EXPECT_THROW(queue->push(Brittle(3)), std::runtime_error);
  EXPECT_TRUE(queue->try_emplace(4));
}

TYPED_TEST(ItemsOfAQueue, AWaiterWhoseMoveThrowsPassesItsWakeOn) {
  for (const RingWaiters side : {kConsumers, kProducers}) {
    QueueOf<TypeParam, Brittle> queue(1);
    const auto wait = [&] { return side == kConsumers ? !!queue.pop() : queue.push(Brittle(1)); };
    EXPECT_TRUE(side == kConsumers || queue.try_emplace(0));
    std::thread first([&] { EXPECT_THROW(wait(), std::runtime_error); });
    await_parked(key_of(queue, side), 1);
    std::thread second([&] { EXPECT_TRUE(wait()); });
    await_parked(key_of(queue, side), 2);
    Brittle::throw_after(0);
    side == kConsumers ? static_cast<void>(queue.try_emplace(2)) : queue.clear();
    first.join();
    second.join();
  }
}

// NOLINTEND(bugprone-use-after-move,clang-analyzer-cplusplus.Move)

// ---- Output iterators that throw

struct ThrowsAtTwo {
  using difference_type = std::ptrdiff_t;
  ThrowsAtTwo& operator*() { return *this; }
  ThrowsAtTwo& operator++() { return *this; }
  ThrowsAtTwo operator++(int) { return *this; }
  ThrowsAtTwo& operator=(int item) {
    if (item == 2) throw std::runtime_error("a bad iterator");
    return *this;
  }
};

TYPED_TEST(ItemsOfAQueue, AnIteratorThatThrowsLeavesTheItemsThatItWasNotGiven) {
  QueueOf<TypeParam, int> queue(4);
  for (int i = 1; i <= 4; ++i) queue.push(i);
  EXPECT_THROW(queue.pop_many(ThrowsAtTwo(), 4), std::runtime_error);
  EXPECT_EQ(queue.pop(), 3);
  EXPECT_EQ(queue.pop_many(ThrowsAtTwo(), SIZE_MAX), 1U);

  std::thread waiter([&] { EXPECT_THROW(queue.pop_many(ThrowsAtTwo(), 4), std::runtime_error); });
  await_parked(key_of(queue, kConsumers), 1);
  queue.push(2);
  waiter.join();
}

// ---- Under load

TYPED_TEST(ItemsOfAQueue, ConversionsAndPlainPushesMix) {
  constexpr int kEach = 2'000;
  QueueOf<TypeParam, std::shared_ptr<int>> queue(4);
  std::atomic<int> producing = 4;
  std::atomic<int> sum = 0;
  run_threads(6, [&](int thread) {
    if (thread >= 4) {
      while (const auto item = queue.pop()) sum += **item;
      return;
    }
    for (int i = 0; i < kEach; ++i) {
      EXPECT_TRUE(thread % 2 == 0 ? queue.push(std::make_unique<int>(1))
                                  : queue.push(std::make_shared<int>(1)));
    }
    if (--producing == 0) queue.close();
  });
  EXPECT_EQ(sum, 4 * kEach);
}

}  // namespace
}  // namespace parklot::test
