// Guarded and its guards, beyond plain locking, and lock_together.
#include "parklot/primitives/guarded.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
#include <map>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <stop_token>
#include <string>
#include <thread>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;
using Numbers = std::vector<int>;

static_assert(sizeof(Guarded<char>) == 2 && sizeof(Guard<int, Mutex>) == 2 * sizeof(void*) &&
              sizeof(UpgradableGuard<int, RwLock>) == 2 * sizeof(void*));

struct Access {
  bool reads;
  bool upgrades;
  bool writes;
  bool operator==(const Access&) const = default;
};
constexpr Access kAll{true, true, true};
constexpr Access kBesideAReader{true, true, false};
constexpr Access kBesideAnUpgrader{true, false, false};
constexpr Access kNone{false, false, false};

// What another thread can get.
template <typename T>
Access access_to(Guarded<T, RwLock>& value) {
  Access access{};
  std::thread([&] {
    access.reads = value.try_read().owns_lock();
    access.upgrades = value.try_upgradable_read_for(0s).owns_lock();
    access.writes = value.try_write_for(0s).owns_lock();
  }).join();
  return access;
}

TEST(GuardedValue, ClosuresRunUnderTheLockAndReturnWhatTheyReturn) {
  Guarded<int, RwLock> value(1);
  int elsewhere = 0;
  int& same = value.with_lock([&](int& inside) -> int& {
    EXPECT_EQ(access_to(value), kNone);
    ++inside;
    return elsewhere;
  });
  EXPECT_EQ(&same, &elsewhere);
  value.with_read([&](auto& inside) {
    static_assert(std::is_same_v<decltype(inside), const int&>);
    EXPECT_EQ(access_to(value), kBesideAReader);
  });
  EXPECT_THROW(value.with_lock([](int&) { throw std::runtime_error("no"); }), std::runtime_error);
  EXPECT_EQ(access_to(value), kAll);
  EXPECT_EQ(value.copy(), 2);

  const Guarded<std::string> plain("text");
  EXPECT_EQ(plain.with_read(&std::string::size), 4U);
  EXPECT_EQ(plain.copy(), "text");
}

TEST(GuardedValue, ExchangeGivesTheOldValue) {
  Guarded<std::unique_ptr<int>> box(std::make_unique<int>(1));
  EXPECT_EQ(*box.exchange(std::make_unique<int>(2)), 1);
  EXPECT_EQ(*box.exchange({}), 2);
  EXPECT_EQ(box.exchange(nullptr), nullptr);
}

TEST(GuardedValue, ALoopOverAGuardHoldsTheLock) {
  Guarded<Numbers, RwLock> numbers(Numbers{1, 2});
  for (int& number : numbers.write()) {
    EXPECT_EQ(access_to(numbers), kNone);
    number *= 10;
  }
  int sum = 0;
  for (const int number : numbers.read()) {
    EXPECT_EQ(access_to(numbers), kBesideAReader);
    sum += number;
  }
  EXPECT_EQ(sum, 30);

  Guarded<int[3]> array;  // NOLINT(modernize-avoid-c-arrays)
  for (int& number : array.lock()) number = ++sum;
  EXPECT_EQ((*array.lock())[2], 33);
}

TEST(GuardedValue, AGuardGoesThroughEveryMode) {
  Guarded<int, RwLock> value;
  UpgradableGuard<int, RwLock> upgrader = value.upgradable_read();
  static_assert(std::is_same_v<decltype(*upgrader), const int&>);
  EXPECT_EQ(access_to(value), kBesideAnUpgrader);
  Guard<int, RwLock> writer = std::move(upgrader).upgrade();
  EXPECT_FALSE(upgrader);  // NOLINT(bugprone-use-after-move)
  EXPECT_EQ(access_to(value), kNone);
  value.assert_held();
  *writer = 1;
  upgrader = std::move(writer).downgrade_to_upgradable();
  EXPECT_EQ(access_to(value), kBesideAnUpgrader);
  ReadGuard<int, RwLock> reader = std::move(upgrader).downgrade();
  EXPECT_EQ(access_to(value), kBesideAReader);
  value.assert_read_held();
  reader.reset();
  reader = value.write().downgrade();
  EXPECT_EQ(access_to(value), kBesideAReader);
  EXPECT_EQ(*reader, 1);
  reader = {};
  EXPECT_EQ(access_to(value), kAll);
}

TEST(GuardedValue, AFailedUpgradeKeepsTheGuard) {
  Guarded<int, RwLock> value;
  auto upgrader = value.upgradable_read();
  {
    const auto reader = value.read_recursive();
    EXPECT_FALSE(upgrader.try_upgrade() || upgrader.try_upgrade_for(1ms));
    EXPECT_EQ(access_to(value), kBesideAnUpgrader);
  }
  const auto writer = upgrader.try_upgrade_until(Deadline::never());
  EXPECT_TRUE(writer && !upgrader);
}

TEST(GuardedValue, ARecursiveReadPassesAWaitingWriter) {
  Guarded<int, RwLock> value;
  auto outer = value.try_read();
  const std::jthread writer([&] { *value.write() = 1; });
  await_parked(count_key_of(*outer.mutex()), 1);
  EXPECT_EQ(*value.read_recursive(), 0);
  outer.reset();
}

TEST(GuardedValue, AMappedGuardKeepsTheLock) {
  struct Book {
    std::map<int, std::string> pages{{1, "one"}};
  };
  Guarded<Book, RwLock> book;
  auto whole = book.write();
  EXPECT_THROW(
      static_cast<void>(std::move(whole).map([](Book& all) -> auto& { return all.pages.at(2); })),
      std::out_of_range);
  // NOLINTNEXTLINE(bugprone-use-after-move): a failed map leaves the guard as it was.
  auto page = std::move(whole).map(&Book::pages).map([](auto& pages) -> auto& { return pages[1]; });
  static_assert(std::is_same_v<decltype(page), Guard<std::string, RwLock>>);
  EXPECT_EQ(access_to(book), kNone);
  *page = "first";
  page.reset();
  EXPECT_EQ(book.read().map(&Book::pages)->at(1), "first");
  EXPECT_EQ(book.upgradable_read().map(&Book::pages).upgrade()->size(), 1U);
  EXPECT_EQ(access_to(book), kAll);
}

TEST(GuardedValue, EveryGuardCanLetGoForAWhile) {
  Guarded<int, RwLock> value;
  const auto check = [&](auto guard, Access while_held) {
    EXPECT_EQ(guard.unlocked([&] { return guard ? kNone : access_to(value); }), kAll);
    EXPECT_EQ(access_to(value), while_held);
    EXPECT_THROW(guard.unlocked([] { throw std::runtime_error("no"); }), std::runtime_error);
    EXPECT_EQ(access_to(value), while_held);

    CondvarAny changed;
    const int before = *guard;
    const std::jthread writer([&] {
      ++*value.write();
      changed.notify_one();
    });
    changed.wait(guard, [&] { return *guard != before; });
    EXPECT_EQ(access_to(value), while_held);
  };
  check(value.write(), kNone);
  check(value.read(), kBesideAReader);
  check(value.upgradable_read(), kBesideAnUpgrader);
}

TEST(GuardedValue, ConditionsAreGivenTheValue) {
  Guarded<Numbers> numbers;
  const auto has = [](std::size_t count) {
    return [count](const Numbers& all) { return all.size() == count; };
  };
  std::stop_source stopped;
  stopped.request_stop();
  EXPECT_FALSE(numbers.lock_when_for(has(1), 1ms));
  EXPECT_FALSE(std::as_const(numbers).lock_when(has(1), stopped.get_token()));
  const std::jthread other([&] { numbers.lock_when(has(1))->push_back(2); });
  const auto guard = numbers.lock_when_until(has(0), Deadline::never());
  EXPECT_FALSE(guard.await_for(has(1), 1ms) || guard.await(has(1), stopped.get_token()));
  guard->push_back(1);
  guard.await(has(2));
  EXPECT_EQ(*guard, (Numbers{1, 2}));
}

TEST(LockTogether, CannotDeadlockInAnyOrder) {
  constexpr int kRounds = 2'000;
  Guarded<int> first;
  Guarded<int, RwLock> second;
  Guarded<int, std::mutex> third;
  const auto count = [](const auto& one, const auto& two, const auto& three) {
    ++*one;
    std::this_thread::yield();
    ++*two;
    ++*three;
  };
  run_threads(3, [&](int index) {
    for (int round = 0; round < kRounds; ++round) {
      if (index == 0) std::apply(count, lock_together(first, second, third));
      if (index == 1) std::apply(count, lock_together(third, second, first));
      if (index != 2) continue;
      const auto outer = third.lock();
      const auto middle = first.lock();
      count(outer, middle, second.write());
    }
  });
  const auto [one, two, three] = lock_together(std::as_const(first), second, third);
  static_assert(std::is_same_v<decltype(*one), const int&>);
  EXPECT_EQ((std::array{*one, *two, *three}), (std::array{3 * kRounds, 3 * kRounds, 3 * kRounds}));
}

// The timed kind can be had only by waiting for a millisecond. The other refuses so many tries.
template <bool kTimed>
struct AlwaysBusy {
  static inline int refusals = 0;
  static inline std::chrono::microseconds longest_wait{};

  static void lock() {}
  static void unlock() {}
  static bool try_lock() { return !kTimed && refusals-- <= 0; }
  static bool try_lock_for(std::chrono::microseconds timeout)
    requires kTimed
  {
    longest_wait = std::max(longest_wait, timeout);
    return timeout >= 1ms;
  }
};

TEST(LockTogether, DoesNotStarveOnLocksThatAreNeverFreeForATry) {
  std::array<Guarded<int, AlwaysBusy<true>>, 2> busy;
  const auto guards = lock_together(busy[1], busy[0]);
  EXPECT_TRUE(std::get<0>(guards) && std::get<1>(guards));
}

// A long wait for one lock while it holds others would be as bad as a deadlock.
TEST(LockTogether, GrowsNoMorePatientForLocksThatItCannotWaitFor) {
  struct {
    std::array<Guarded<int, AlwaysBusy<false>>, 2> untimed;
    Guarded<int, AlwaysBusy<true>> timed;
  } all;
  AlwaysBusy<false>::refusals = 200;
  AlwaysBusy<true>::longest_wait = {};
  const auto guards = lock_together(all.untimed[0], all.untimed[1], all.timed);
  EXPECT_LT(AlwaysBusy<true>::longest_wait, 2ms);
}

}  // namespace
}  // namespace parklot::test
