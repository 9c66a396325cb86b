// Mutex::lock_when and Mutex::await.
#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <mutex>
#include <stop_token>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/internal/mutex/survey.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

class LockWhen : public testing::Test {
 protected:
  auto at(int wanted) {
    return [this, wanted] { return level == wanted; };
  }

  // Returns once the thread is the last of the watchers.
  template <typename Body>
  std::jthread watcher(Body body) {
    const std::size_t before = parked_on(watchers_of(mutex));
    std::jthread thread(body);
    await_parked(watchers_of(mutex), before + 1);
    // It joins the queue first, and lets go of the lock after.
    await([this] { return !mutex.is_locked(); });
    return thread;
  }

  std::jthread passes_at(int wanted) {
    return watcher([this, wanted] {
      mutex.lock_when(at(wanted));
      passed.push_back(level);
      mutex.unlock();
    });
  }

  void set(int to) {
    const std::lock_guard guard(mutex);
    level = to;
  }

  void TearDown() override {
    set(0);
    EXPECT_EQ(*reinterpret_cast<const char*>(&mutex), 0);
  }

  Mutex mutex;
  int level = 0;
  std::vector<int> passed;
};

bool always_true() { return true; }

TEST_F(LockWhen, ATrueConditionNeedsNoWaitWhateverTheLimit) {
  std::stop_source stopped;
  stopped.request_stop();
  mutex.lock_when(always_true);
  mutex.await(&always_true);
  EXPECT_TRUE(mutex.await_for(at(0), -1s, stopped.get_token()));
  mutex.unlock();
  auto counts = [calls = std::make_unique<int>()]() mutable { return ++*calls; };
  if (!mutex.lock_when_for(counts, -1s, stopped.get_token())) FAIL() << "it gave up";
  mutex.unlock();
}

TEST_F(LockWhen, OnlyTheWaiterWhoseConditionIsTrueWakes) {
  constexpr int kWaiters = 8;
  std::atomic<int> own_calls = 0;
  std::vector<std::jthread> threads;
  for (int wanted = 1; wanted <= kWaiters; ++wanted) {
    threads.push_back(watcher([&, wanted] {
      mutex.lock_when([&, self = std::this_thread::get_id()] {
        mutex.assert_held();
        own_calls += std::this_thread::get_id() == self ? 1 : 0;
        return level == wanted;
      });
      mutex.unlock();
    }));
  }
  own_calls = 0;
  for (int i = 0; i < 100; ++i) set(-i);
  for (int wanted = kWaiters; wanted != 0; --wanted) {
    EXPECT_EQ(own_calls, kWaiters - wanted);
    set(wanted);
    threads.pop_back();
  }
}

TEST_F(LockWhen, OneUnlockLetsInEveryWaiterWhoseConditionItMadeTrue) {
  std::vector<std::jthread> threads;
  while (threads.size() < 5) threads.push_back(passes_at(1));
  set(1);
  threads.clear();
  EXPECT_EQ(passed.size(), 5U);
}

TEST_F(LockWhen, AWatchedLockIsFree) {
  const std::jthread thread = passes_at(1);
  EXPECT_FALSE(mutex.is_locked());
  EXPECT_TRUE(another_thread_can_lock(mutex));
  set(1);
}

TEST_F(LockWhen, AFairUnlockAndABumpMakeTheWaiterTheHolder) {
  for (const int wanted : {1, 2}) {
    const std::jthread thread = passes_at(wanted);
    mutex.lock();
    level = wanted;
    if (wanted == 1) {
      mutex.unlock_fair();
      mutex.lock();
    } else {
      mutex.bump();
    }
    EXPECT_EQ(passed.size(), static_cast<std::size_t>(wanted));
    mutex.unlock();
  }
}

// A waiter that a Condvar has moved to the lock's queue leaves kParked set when it times out there.
TEST_F(LockWhen, AFairUnlockIsNotMisledByAStaleMark) {
  const std::jthread thread = passes_at(1);
  mutex.lock();
  reinterpret_cast<std::atomic<unsigned char>&>(mutex) |= 2;
  level = 1;
  mutex.unlock_fair();
  const std::lock_guard guard(mutex);
  EXPECT_EQ(passed.size(), 1U);
}

TEST_F(LockWhen, ACondvarsWaitIsAnUnlockToo) {
  Condvar answered;
  const std::jthread thread = watcher([&] {
    mutex.lock_when(at(1));
    level = 2;
    answered.notify_one();
    mutex.unlock();
  });
  std::unique_lock guard(mutex);
  level = 1;
  answered.wait(guard, at(2));
}

TEST_F(LockWhen, AwaitsTakeTurns) {
  constexpr int kTurns = 3'000;
  run_threads(3, [&](int index) {
    mutex.lock();
    for (int turn = index; turn < kTurns; turn += 3) {
      mutex.await(at(turn));
      ++level;
    }
    mutex.unlock();
  });
  EXPECT_EQ(level, kTurns);
}

TEST_F(LockWhen, AWaiterGetsInThoughItsConditionIsUndoneAtOnce) {
  const std::jthread thread = passes_at(1);
  for (bool has_passed = false; !has_passed;) {
    set(1);
    const std::lock_guard guard(mutex);
    level = 0;
    has_passed = !passed.empty();
  }
}

TEST_F(LockWhen, ALockWhenEndsAtItsLimitWithoutTheLockThoughAnotherThreadKeepsIt) {
  for (const bool by_stop : {false, true}) {
    std::jthread thread = watcher([&](const std::stop_token& stop) {
      EXPECT_FALSE(mutex.lock_when_until(at(1), JumpingClock::now() + 1ms, stop));
    });
    const std::lock_guard guard(mutex);
    by_stop ? static_cast<void>(thread.request_stop()) : JumpingClock::jump(1s);
    thread.join();

    thread = std::jthread(
        [&](const std::stop_token& stop) { EXPECT_FALSE(mutex.lock_when(at(0), stop)); });
    await_parked(key_of(mutex), 1);
    thread = {};
  }
}

TEST_F(LockWhen, AnAwaitEndsAtItsLimitWithTheLock) {
  std::jthread thread = watcher([&](const std::stop_token& stop) {
    mutex.lock();
    EXPECT_FALSE(mutex.await(at(1), stop));
    EXPECT_FALSE(mutex.await_for(at(1), 1ms));
    passed.push_back(level);
    mutex.unlock();
  });
  mutex.lock();
  thread.request_stop();
  await_parked(key_of(mutex), 1);
  level = 2;
  mutex.unlock();
  thread.join();
  EXPECT_EQ(passed, std::vector{2});
}

// Under a queue's lock, each of these would end the program.
TEST_F(LockWhen, AConditionMayUseTheLotAndOtherLocks) {
  Mutex other;
  const std::jthread thread = watcher([&] {
    mutex.lock_when([&] {
      const std::lock_guard guard(other);
      unpark_all(&mutex);
      park(&other, [] { return false; });
      return level == 1;
    });
    mutex.unlock();
  });
  set(2);
  set(1);
}

TEST_F(LockWhen, AStoppedWaiterStaysUntilItsConditionHasReturned) {
  std::stop_source source;
  std::atomic<bool> has_left = false;
  const std::jthread thread = watcher([&] {
    const auto condition = [&] {
      if (level == 1 && source.request_stop()) {
        await([] {
          bool wants_to_leave = false;
          internal::lot::visit_all([&](const internal::Waiter& waiter) {
            wants_to_leave |= kind_of(waiter.key) == internal::KeyKind::kMutexCondition &&
                              static_cast<const internal::SurveyedWaiter&>(waiter).wants_to_leave;
          });
          return wants_to_leave;
        });
        EXPECT_FALSE(has_left);
      }
      return false;
    };
    EXPECT_FALSE(mutex.lock_when(condition, source.get_token()));
    has_left = true;
  });
  set(1);
  await([&] { return has_left.load(); });
}

}  // namespace
}  // namespace parklot::test
