#include "parklot/primitives/condvar.h"

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <mutex>
#include <stdexcept>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/scoped_lock.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

// Starts `count` threads, each once the one before it waits on `key`.
template <typename Body>
std::vector<std::thread> start_waiters(Key key, std::size_t count, Body body) {
  std::vector<std::thread> threads;
  for (std::size_t i = 0; i < count; ++i) {
    threads.emplace_back(body, i);
    await_parked(key, i + 1);
  }
  return threads;
}

void join(std::vector<std::thread>& threads) {
  for (std::thread& thread : threads) thread.join();
}

template <typename Condition>
class AnyCondvar : public testing::Test {};
using Conditions = testing::Types<Condvar, CondvarAny>;
TYPED_TEST_SUITE(AnyCondvar, Conditions, );

// Otherwise two threads that keep stopping each other's waits could keep a third from the mutex.
TYPED_TEST(AnyCondvar, AStoppedWaiterQueuesBehindThoseThatWantTheMutex) {
#ifndef __cpp_lib_jthread
  GTEST_SKIP() << "this standard library has no stop_token";
#else
  Mutex mutex;
  TypeParam condvar;
  std::vector<char> order;
  std::jthread stopped([&](const std::stop_token& stop) {
    std::unique_lock lock(mutex);
    condvar.wait(lock, stop, [] { return false; });
    order.push_back('s');
  });
  await_parked(key_of(condvar), 1);
  await([&] { return mutex.try_lock(); });
  auto earlier = start_waiters(key_of(mutex), 1, [&](std::size_t) {
    const std::lock_guard lock(mutex);
    order.push_back('e');
  });
  stopped.request_stop();
  await_parked(key_of(mutex), 2);
  mutex.unlock();
  join(earlier);
  stopped.join();
  EXPECT_EQ(order, (std::vector{'e', 's'}));
#endif
}

TYPED_TEST(AnyCondvar, NotifiesInOrderAndCounts) {
  Mutex mutex;
  TypeParam condvar;
  EXPECT_FALSE(condvar.notify_one());
  EXPECT_EQ(condvar.notify_all(), 0U);
  auto threads = start_waiters(key_of(condvar), 5, [&](std::size_t) {
    std::unique_lock lock(mutex);
    condvar.wait(lock);
  });
  for (std::size_t i = 0; i < 2; ++i) {
    EXPECT_TRUE(condvar.notify_one());
    threads.front().join();
    threads.erase(threads.begin());
  }
  EXPECT_EQ(condvar.notify_all(), 3U);
  join(threads);
  EXPECT_FALSE(condvar.notify_one());
}

TYPED_TEST(AnyCondvar, MayBeDeletedRightAfterNotifyAll) {
  for (int round = 0; round < 20; ++round) {
    Mutex mutex;
    auto* condvar = new TypeParam;
    const Deadline soon = Deadline::at(JumpingClock::now() + 1ms);
    int returned = 0;
    auto threads = start_waiters(key_of(*condvar), 4, [&](std::size_t i) {
      ScopedLock lock(mutex);
      EXPECT_EQ(condvar->wait_until(lock, i % 2 == 0 ? soon : Deadline::never()),
                std::cv_status::no_timeout);
      EXPECT_TRUE(mutex.is_locked());
      ++returned;
    });
    {
      std::unique_lock lock(mutex);
      if (round % 2 == 0) lock.unlock();
      EXPECT_EQ(condvar->notify_all(), 4U);
      delete condvar;
      JumpingClock::jump(1ms);
      if (lock) std::this_thread::sleep_for(2ms);  // Room for deadlines to pass behind the mutex.
    }
    join(threads);
    EXPECT_EQ(returned, 4);
  }
}

TYPED_TEST(AnyCondvar, TimesOutWithOneMutexThenWaitsWithAnother) {
  TypeParam condvar;
  Mutex first;
  ScopedLock lock(first);
  EXPECT_EQ(condvar.wait_for(lock, 100us), std::cv_status::timeout);
  EXPECT_FALSE(another_thread_can_lock(first));

  Guarded<int> second;
  std::thread waiter([&] {
    auto value = second.lock();
    condvar.wait(value, [&] { return *value == 1; });
  });
  await_parked(key_of(condvar), 1);
  *second.lock() = 1;
  EXPECT_TRUE(condvar.notify_one());
  waiter.join();
}

TYPED_TEST(AnyCondvar, WaitsWithTwoMutexesAtOnce) {
  std::array<Mutex, 2> mutexes;
  TypeParam condvar;
  auto threads = start_waiters(key_of(condvar), 4, [&](std::size_t i) {
    std::unique_lock lock(mutexes[i % 2]);
    condvar.wait(lock);
  });
  {
    // The first waiter must not have to wait for the other mutex.
    const std::lock_guard other(mutexes[1]);
    EXPECT_TRUE(condvar.notify_one());
    threads.front().join();
    threads.erase(threads.begin());
    EXPECT_EQ(condvar.notify_all(), 3U);
  }
  join(threads);
}

TYPED_TEST(AnyCondvar, ATimeoutReturnsThePredicatesLastValue) {
  Mutex mutex;
  TypeParam condvar;
  std::unique_lock lock(mutex);
  EXPECT_TRUE(condvar.wait_for(lock, 0s, [calls = 0]() mutable { return ++calls == 2; }));
}

TYPED_TEST(AnyCondvar, MixesWithFairAndPlainUnlocks) {
  Mutex mutex;
  TypeParam condvar;
  int turn = 0;
  run_threads(4, [&](int thread) {
    for (int i = 0; i < 200; ++i) {
      std::unique_lock lock(mutex);
      // NOLINTNEXTLINE(bugprone-infinite-loop): other threads advance the turn.
      while (turn % 4 != thread) {
        condvar.wait_until(lock, i % 5 == 0 ? Deadline::after(20us) : Deadline::never());
      }
      ++turn;
      if (i % 2 == 0) condvar.notify_all();
      i % 3 == 0 ? lock.release()->unlock_fair() : lock.unlock();
      if (i % 2 != 0) condvar.notify_all();
    }
  });
  EXPECT_EQ(turn, 800);
  EXPECT_FALSE(mutex.is_locked());
}

#ifdef __cpp_lib_jthread
bool never() { return false; }

TYPED_TEST(AnyCondvar, AStopWakesOnlyItsOwnWaiter) {
  Mutex mutex;
  TypeParam condvar;
  std::vector<std::stop_source> stops(3);
  bool ready = false;
  auto threads = start_waiters(key_of(condvar), 3, [&](std::size_t i) {
    std::unique_lock lock(mutex);
    EXPECT_EQ(condvar.wait_for(lock, stops[i].get_token(), 1h, [&] { return ready; }), i != 2);
  });
  stops[2].request_stop();
  threads.back().join();
  threads.pop_back();
  {
    const ScopedLock lock(mutex);
    ready = true;
    EXPECT_EQ(condvar.notify_all(), 2U);
  }
  join(threads);
}

TYPED_TEST(AnyCondvar, ANotificationAfterAStopGoesToAnotherWaiter) {
  Mutex mutex;
  TypeParam condvar;
  std::vector<std::stop_source> stops(2);
  bool ready = false;
  auto threads = start_waiters(key_of(condvar), 2, [&](std::size_t i) {
    std::unique_lock lock(mutex);
    condvar.wait(lock, stops[i].get_token(), [&] { return ready; });
  });
  {
    const ScopedLock lock(mutex);
    stops[0].request_stop();
    ready = true;
    EXPECT_TRUE(condvar.notify_one());
  }
  join(threads);
}

TYPED_TEST(AnyCondvar, AStopJustBeforeTheWaitOrATimeoutEndsIt) {
  Mutex mutex;
  TypeParam condvar;
  std::stop_source stop;
  std::unique_lock lock(mutex);
  EXPECT_FALSE(condvar.wait_for(lock, stop.get_token(), 100us, never));
  const auto stop_now = [&] {
    stop.request_stop();
    return false;
  };
  EXPECT_FALSE(condvar.wait(lock, stop.get_token(), stop_now));
  EXPECT_TRUE(condvar.wait(lock, stop.get_token(), [] { return true; }));
  EXPECT_FALSE(another_thread_can_lock(mutex));
}

TYPED_TEST(AnyCondvar, AsksThePredicateOnceAfterItHasSeenAStop) {
  Mutex mutex;
  TypeParam condvar;
  std::stop_source stop;
  std::unique_lock lock(mutex);
  int calls = 0;
  // The second call, which follows a notification, stops too late to be the last.
  const auto ready = [&] {
    if (++calls == 2) stop.request_stop();
    return calls == 3;
  };
  std::thread notifier([&] {
    await_parked(key_of(condvar), 1);
    condvar.notify_one();
  });
  EXPECT_TRUE(condvar.wait(lock, stop.get_token(), ready));
  notifier.join();
  EXPECT_FALSE(condvar.wait(lock, stop.get_token(), ready));
  EXPECT_EQ(calls, 4);
}

TYPED_TEST(AnyCondvar, AStopRacesTheStartOfTheWait) {
  Mutex mutex;
  TypeParam condvar;
  for (int round = 0; round < 100; ++round) {
    std::atomic<bool> begun{false};
    const std::jthread waiter([&](const std::stop_token& stop) {
      std::unique_lock lock(mutex);
      begun = true;
      EXPECT_FALSE(condvar.wait(lock, stop, never));
    });
    await([&] { return begun.load(); });
  }
  EXPECT_FALSE(condvar.notify_one());
}
#else
TEST(AnyCondvarStop, Waits) { GTEST_SKIP() << "this standard library has no std::stop_token"; }
#endif

TEST(Condvar, RequeuesOntoAHeldMutex) {
  Mutex mutex;
  Condvar condvar;
  auto threads = start_waiters(key_of(condvar), 4, [&](std::size_t) {
    ScopedLock lock(mutex);
    condvar.wait(lock);
  });
  const internal::HeatPin as_if_contended(&mutex);
  mutex.lock();
  EXPECT_TRUE(condvar.notify_one());
  EXPECT_EQ(parked_on(key_of(mutex)), 1U);
  EXPECT_EQ(condvar.notify_all(), 3U);
  EXPECT_EQ(parked_on(key_of(mutex)), 4U);
  EXPECT_EQ(parked_on(key_of(condvar)), 0U);
  mutex.unlock();
  join(threads);
}

template <typename Lock>
void wait_with() {
  Lock lock;
  CondvarAny condvar;
  bool ready = false;
  std::thread waiter([&] {
    const std::lock_guard guard(lock);
    condvar.wait(lock, [&] { return ready; });
  });
  await_parked(key_of(condvar), 1);
  {
    const std::lock_guard guard(lock);
    ready = true;
  }
  EXPECT_TRUE(condvar.notify_one());
  waiter.join();
}

// Its unlock parks, as that of a lock built on other locks may.
struct ParkingLock : std::mutex {
  void unlock() {
    park(this, [] { return true; }, Deadline::after(100us));
    std::mutex::unlock();
  }
};

TEST(CondvarAny, WaitsWithForeignLocks) {
  wait_with<std::mutex>();
  wait_with<FairMutex>();
  wait_with<RecursiveMutex>();
  wait_with<ParkingLock>();
}

// It throws from lock() or from unlock(), after it has called `before_throwing`.
struct ThrowingLock {
  bool throws_in_unlock;
  std::function<void()> before_throwing = [] {};
  int locks = 0;

  void lock() {
    ++locks;
    throw std::runtime_error("lock");
  }
  void unlock() const {
    before_throwing();
    if (throws_in_unlock) throw std::runtime_error("unlock");
  }
};

TEST(CondvarAny, PassesOnAnExceptionFromItsLock) {
  for (const bool in_unlock : {true, false}) {
    CondvarAny condvar;
    ThrowingLock lock{in_unlock};
    EXPECT_THROW(condvar.wait_for(lock, in_unlock ? 1h : 0h), std::runtime_error);
    EXPECT_EQ(lock.locks, in_unlock ? 0 : 1);
    EXPECT_FALSE(condvar.notify_one());
  }
}

TEST(CondvarAny, AWaitWhoseUnlockThrowsUsesUpNoNotification) {
  Mutex mutex;
  CondvarAny condvar;
  std::thread behind;
  ThrowingLock lock{true};
  lock.before_throwing = [&] {
    behind = std::thread([&] {
      std::unique_lock guard(mutex);
      condvar.wait(guard);
    });
    await_parked(key_of(condvar), 2);
    condvar.notify_one();
  };
  EXPECT_THROW(condvar.wait(lock), std::runtime_error);
  behind.join();
}

}  // namespace
}  // namespace parklot::test
