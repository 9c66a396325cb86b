// The exclusive locks, and the guards and names that go with them.
#include "parklot/primitives/mutex.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <memory>
#include <mutex>
#include <numeric>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/fence/tuning.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/parking/process_fence.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/internal/fairness/patience.h"
#include "parklot/primitives/scoped_lock.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

// First, so that on POSIX it begins in a process that has never had a second thread.
TEST(Mutex, ALockTakenBeforeTheFirstThreadHoldsAgainstIt) {
  Mutex mutex;
  mutex.lock();
  EXPECT_FALSE(mutex.try_lock());
  std::thread waiter([&] { const ScopedLock guard(mutex); });
  await_parked(key_of(mutex), 1);
  mutex.unlock();
  waiter.join();
}

template <typename Lock>
class AnyLock : public testing::Test {};
using Locks = testing::Types<Mutex, FairMutex, RecursiveMutex>;
TYPED_TEST_SUITE(AnyLock, Locks, );

TYPED_TEST(AnyLock, ScopedLockExcludesOthers) {
  TypeParam lock;
  {
    const ScopedLock guard(lock);
    EXPECT_EQ(guard.mutex(), &lock);
    EXPECT_TRUE(guard.owns_lock() && lock.is_locked());
    EXPECT_FALSE(another_thread_can_lock(lock));
  }
  EXPECT_FALSE(lock.is_locked());
  EXPECT_TRUE(another_thread_can_lock(lock));
}

TYPED_TEST(AnyLock, TryNeverFailsOnAFreeLock) {
  TypeParam lock;
  for (int i = 0; i < 10'000; ++i) {
    ASSERT_TRUE(lock.try_lock());
    lock.unlock();
  }
}

TYPED_TEST(AnyLock, ShortTimeoutsRaceHolders) {
  TypeParam lock;
  int count = 0;
  std::atomic<int> entries{0};
  run_threads(4, [&](int thread) {
    for (int i = 0; i < 300; ++i) {
      if (thread < 2) {
        lock.lock();
      } else if (!lock.try_lock_for(1us * (1 + i % 100))) {
        continue;
      }
      const int before = count;
      if (i % 16 == 0) std::this_thread::sleep_for(50us);  // Long enough for the others to park.
      count = before + 1;
      lock.unlock();
      entries.fetch_add(1, std::memory_order_relaxed);
    }
  });
  EXPECT_EQ(count, entries);
  EXPECT_FALSE(lock.is_locked());
  EXPECT_EQ(parked_on(key_of(lock)), 0U);
}

TYPED_TEST(AnyLock, TheNextHolderMayDeleteIt) {
  for (int i = 0; i < 90; ++i) {
    auto* lock = new TypeParam;
    lock->lock();
    std::thread next([lock, polls = i % 3 == 0] {
      if (polls) {
        await([lock] { return lock->try_lock(); });
      } else {
        lock->lock();
      }
      lock->unlock();
      EXPECT_FALSE(lock->is_locked());
      delete lock;
    });
    if (i % 3 == 1) await_parked(key_of(*lock), 1);
    if constexpr (requires { lock->unlock_fair(); }) {
      i % 2 == 0 ? lock->unlock_fair() : lock->unlock();
    } else {
      lock->unlock();
    }
    next.join();
  }
}

// The holder lets go only while the waiter is parked, and is back before that has woken.
TYPED_TEST(AnyLock, AWaiterGetsInBesideARelockingThread) {
  for (int round = 0; round < 5; ++round) {
    TypeParam lock;
    bool served = false;
    lock.lock();
    std::thread waiter([&] {
      const ScopedLock guard(lock);
      served = true;
    });
    int races_lost = 0;
    for (; !served && races_lost < 20; ++races_lost) {
      await_parked(key_of(lock), 1);
      std::this_thread::sleep_for(1ms);  // The hold: long enough to make a loser starving.
      lock.unlock();
      lock.lock();
    }
    EXPECT_TRUE(served) << "after " << races_lost << " lost races";
    lock.unlock();
    waiter.join();
  }
}

// A parked thread asks its deadline's clock for the time, so this one can keep it from running.
struct DetainingClock {
  using duration = std::chrono::seconds;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = std::chrono::time_point<DetainingClock>;
  static constexpr bool is_steady = true;

  // Detains the caller once a thread on `key` has asked for a hand-off.
  static time_point now() noexcept {
    const auto note = [](Token token) {
      if (token != internal::request::kWake) has_detained = true;
      return FilterOp::kStop;
    };
    unpark_filter(key, note, [](UnparkResult) { return Token{0}; });
    if (has_detained) await([] { return has_let_go.load(); });
    return {};
  }

  static inline Key key;
  static inline std::atomic<bool> has_detained;
  static inline std::atomic<bool> has_let_go;
};

TEST(Mutex, DoesNotStandIdleForAWaiterThatCannotRun) {
  Mutex mutex;
  DetainingClock::key = key_of(mutex);
  DetainingClock::has_detained = DetainingClock::has_let_go = false;
  bool served = false;
  mutex.lock();
  std::thread waiter([&] {
    ASSERT_TRUE(mutex.try_lock_until(DetainingClock::time_point(1h)));
    served = true;
    mutex.unlock();
  });
  // As if we had unlocked and locked again at once. The waiter has then lost a race, and since it
  // is alone, it asks for a hand-off.
  await_parked(key_of(mutex), 1);
  unpark_one(key_of(mutex), [&](UnparkResult) {
    reinterpret_cast<std::atomic<std::uint8_t>&>(mutex) = 1;
    return Token{0};
  });
  await([] { return DetainingClock::has_detained.load(); });
  mutex.unlock();
  EXPECT_TRUE(mutex.is_locked()) << "the waiter was not offered the lock";
  mutex.lock();
  EXPECT_FALSE(served);
  DetainingClock::has_let_go = true;
  mutex.unlock();
  waiter.join();
  EXPECT_TRUE(served);
}

TEST(Mutex, AThreadThatParksBehindAnOfferKeepsItsPlace) {
  constexpr std::uint8_t kOffered = 16;
  for (int round = 0; round < 20; ++round) {
    Mutex mutex;
    auto& state = reinterpret_cast<std::atomic<std::uint8_t>&>(mutex);
    std::vector<int> order;
    const auto pass = [&](int thread) {
      const std::lock_guard guard(mutex);
      order.push_back(thread);
    };
    // This thread plays the waiter that has been offered the lock. It may be too slow to take it.
    state = 1 | kOffered;
    std::thread first(pass, 1);
    while ((state & kOffered) != 0 && parked_on(key_of(mutex)) == 0) std::this_thread::yield();
    const bool took_offer = (state.fetch_and(kOffered - 1) & kOffered) != 0;
    // ThreadSanitizer and the checked build must be told, as lock() would tell them.
    if (!internal::events::after_try_lock(key_of(mutex), took_offer)) {
      first.join();
      continue;
    }
    std::thread second(pass, 2);
    const Deadline looked = Deadline::after(1ms);
    await([&] { return looked.expired() && parked_on(key_of(mutex)) == 2; });
    mutex.unlock();
    first.join();
    second.join();
    EXPECT_EQ(order, (std::vector{1, 2}));
  }
}

TEST(Mutex, ARequestForAHandOffEndsIfItsWaiterHasGivenUp) {
  constexpr std::uint8_t kHandOff = 4;
  Mutex mutex;
  auto& state = reinterpret_cast<std::atomic<std::uint8_t>&>(mutex);
  mutex.lock();
  std::vector<std::thread> threads;
  for (std::size_t i = 0; i < 2; ++i) {
    threads.emplace_back([&, i] {
      const std::lock_guard guard(mutex);
      EXPECT_TRUE(i != 0 || (state.load() & kHandOff) == 0) << "every unlock would hand off";
    });
    await_parked(key_of(mutex), i + 1);
  }
  // As a waiter leaves it that asks, and then times out with others behind it.
  state.fetch_or(kHandOff);
  mutex.unlock();
  for (std::thread& thread : threads) thread.join();
  EXPECT_FALSE(mutex.is_locked());
}

template <typename Lock>
class HandOff : public testing::Test {};
using HandingLocks = testing::Types<Mutex, FairMutex>;
TYPED_TEST_SUITE(HandOff, HandingLocks, );

TYPED_TEST(HandOff, UnlockFairServesTheQueueInOrderAheadOfTheCaller) {
  TypeParam lock;
  std::vector<std::size_t> order;
  std::vector<std::thread> threads;
  lock.lock();
  for (std::size_t i = 0; i < 4; ++i) {
    threads.emplace_back([&, i] {
      lock.lock();
      order.push_back(i);
      std::is_same_v<TypeParam, FairMutex> ? lock.unlock() : lock.unlock_fair();
    });
    await_parked(key_of(lock), i + 1);
  }
  lock.unlock_fair();
  lock.lock();
  EXPECT_EQ(order, (std::vector<std::size_t>{0, 1, 2, 3}));
  lock.unlock_fair();
  for (std::thread& thread : threads) thread.join();
  EXPECT_FALSE(lock.is_locked());
}

TYPED_TEST(HandOff, BumpLetsAParkedThreadIn) {
  TypeParam lock;
  bool served = false;
  lock.lock();
  lock.bump();
  EXPECT_TRUE(lock.is_locked());
  std::thread waiter([&] {
    const ScopedLock guard(lock);
    served = true;
  });
  await_parked(key_of(lock), 1);
  lock.bump();
  EXPECT_TRUE(served);
  EXPECT_FALSE(another_thread_can_lock(lock));
  lock.unlock();
  waiter.join();
}

TEST(RecursiveMutex, OpensAfterAsManyUnlocksAsLocks) {
  RecursiveMutex lock;
  lock.lock();
  lock.lock();
  ASSERT_TRUE(lock.try_lock());
  ASSERT_TRUE(lock.try_lock_for(0s));
  ASSERT_TRUE(lock.try_lock_until(Deadline::never()));
  std::thread([&] { EXPECT_FALSE(lock.is_held_by_this_thread()); }).join();
  for (int depth = 5; depth > 0; --depth) {
    EXPECT_TRUE(lock.is_held_by_this_thread());
    EXPECT_FALSE(another_thread_can_lock(lock));
    lock.unlock();
  }
  EXPECT_FALSE(lock.is_held_by_this_thread());
  EXPECT_TRUE(another_thread_can_lock(lock));
}

TEST(Guarded, ConstructsItsValue) {
  static_assert(sizeof(Guarded<char>) == 2);
  static constinit Guarded<int> zero;
  EXPECT_EQ(*zero.lock(), 0);
  Guarded<std::unique_ptr<int>> moved(std::make_unique<int>(4));
  EXPECT_EQ(**moved.lock(), 4);
  const Guarded<std::vector<int>, FairMutex> in_place(std::in_place, 3U, 7);
  static_assert(std::is_same_v<decltype(*in_place.lock()), const std::vector<int>&>);
  EXPECT_EQ(in_place.lock()->size(), 3U);
}

TEST(Guarded, TriesGiveAnEmptyGuardWhileItIsHeld) {
  Guarded<int> value;
  const auto successes = [](auto& guarded) {
    int count = guarded.try_lock().owns_lock();
    count += guarded.try_lock_for(100us).owns_lock();
    return count + guarded.try_lock_until(Deadline::after(0s)).owns_lock();
  };
  auto guard = value.lock();
  std::thread([&] { EXPECT_EQ(successes(value) + successes(std::as_const(value)), 0); }).join();
  guard.reset();
  EXPECT_FALSE(guard);
  EXPECT_EQ(successes(value) + successes(std::as_const(value)), 6);
}

TEST(Guarded, AMovedGuardTakesTheLockAlong) {
  Guarded<int> one(1);
  Guarded<int> two(2);
  auto first = one.lock();
  auto second = std::move(first);
  first = two.lock();
  EXPECT_EQ(*second, 1);
  EXPECT_FALSE(one.try_lock());
  second = std::move(first);
  EXPECT_EQ(*second, 2);
  EXPECT_TRUE(one.try_lock());
  EXPECT_FALSE(two.try_lock());
}

// Every flag is hot for good where there is no fence.
class Heat : public testing::Test {
 protected:
  void SetUp() override {
    if (!process_fence_enabled()) GTEST_SKIP() << "the process-wide fence is missing or off";
    cool();
  }

  bool is_cold() { return internal::HeatFlag(&mutex_).is_cold(); }

  bool cold_after_quiet_use() {
    for (int i = 0; i < 4096; ++i) const ScopedLock guard(mutex_);
    return is_cold();
  }

  void cool() {
    await([this] { return cold_after_quiet_use(); });
  }

  void expect_to_stay_hot() {
    for (const Deadline end = Deadline::after(20ms); !end.expired();) {
      ASSERT_FALSE(cold_after_quiet_use());
    }
  }

  Mutex mutex_;
};

TEST_F(Heat, AWaiterWarmsTheFlagAndQuietUseCoolsIt) {
  mutex_.lock();
  EXPECT_TRUE(is_cold());
  std::thread waiter([&] { const ScopedLock guard(mutex_); });
  await_parked(key_of(mutex_), 1);
  EXPECT_FALSE(is_cold());
  mutex_.unlock();
  waiter.join();
  cool();
}

// The test skips each delay, and adds them up.
TEST_F(Heat, FlagsCoolSlowlyAfterAFenceAndThenEverFaster) {
  using internal::tuning::kCoolingDelay;
  auto& next_cooling = internal::fence_state().next_cooling;
  std::vector<Mutex> table(4 * std::size_t{internal::kBuckets});
  for (const Mutex& mutex : table) const internal::HeatPin pin(&mutex);
  std::vector<internal::Nanos> delays;
  for (Mutex& mutex : table) {
    if (internal::HeatFlag(&mutex).is_cold()) continue;
    next_cooling = 0;
    const internal::Nanos before = internal::steady_now();
    for (std::uint32_t i = 0; i < internal::tuning::kReleasesPerCooling; ++i) {
      const ScopedLock guard(mutex);
    }
    ASSERT_TRUE(internal::HeatFlag(&mutex).is_cold());
    EXPECT_TRUE(!delays.empty() || next_cooling - before >= kCoolingDelay / 2);
    delays.push_back(std::max<internal::Nanos>(next_cooling - internal::steady_now(), 0));
  }
  EXPECT_GT(delays.size(), internal::kBuckets / 2);
  EXPECT_LT(std::accumulate(delays.begin(), delays.end(), internal::Nanos{0}), 4 * kCoolingDelay);

  const internal::Nanos before = internal::steady_now();
  const internal::HeatPin pin(table.data());
  EXPECT_GE(next_cooling - before, kCoolingDelay);
}

// Last, since it cannot be undone.
TEST_F(Heat, WithoutTheFenceNothingCools) {
  disable_process_fence();
  EXPECT_FALSE(process_fence_enabled());
  expect_to_stay_hot();
}

}  // namespace
}  // namespace parklot::test
