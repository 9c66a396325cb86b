// Locks still exclude, and every thread still gets in, while their waiters nap.
#include <atomic>
#include <chrono>
#include <mutex>
#include <shared_mutex>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/support/forced_turns.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

class Turns : public testing::Test {
 protected:
  void SetUp() override {
    if (!internal::kCanNap) GTEST_SKIP() << "no thread naps on this system";
  }

  // Every thread keeps calling `use(thread)` until each has got in after a few naps. So a thread
  // that the others could starve would hang the test.
  template <typename Use>
  void contend(const void* lock, Use use) {
    constexpr int kThreads = 6;
    const ForcedTurns turns;
    internal::waiting::Gauge& gauge = internal::waiting::hints.locks.gauge_of(lock);
    std::atomic<int> served = 0;
    run_threads(kThreads, [&](int thread) {
      for (int naps = 0; served != kThreads;) {
        // On a slow machine the test outlasts the forced stay.
        if (thread == 0 && !gauge.takes_turns()) force_turns(gauge, internal::steady_now());
        become_a_frequent_waiter();
        use(thread);
        if (has_napped() && ++naps == 5) ++served;
      }
    });
    EXPECT_EQ(value_, 2 * writes_);
  }

  // Both yield, so that other threads find the lock held even on one CPU.
  void write() {
    const int before = value_++;
    std::this_thread::yield();
    EXPECT_EQ(++value_, before + 2);
    writes_.fetch_add(1, std::memory_order_relaxed);
  }

  void read() const {
    const int before = value_;
    std::this_thread::yield();
    EXPECT_TRUE(before % 2 == 0 && value_ == before);
  }

 private:
  int value_ = 0;
  std::atomic<int> writes_ = 0;
};

TEST_F(Turns, AtAMutex) {
  Mutex mutex;
  contend(&mutex, [&](int /*thread*/) {
    const std::lock_guard guard(mutex);
    write();
  });
  EXPECT_FALSE(mutex.is_locked());
}

TEST_F(Turns, AtAnRwLock) {
  RwLock lock;
  contend(&lock, [&](int thread) {
    if (thread % 2 == 0) {
      const std::lock_guard guard(lock);
      write();
    } else {
      const std::shared_lock guard(lock);
      read();
    }
  });
  EXPECT_TRUE(is_idle(lock));
}

TEST_F(Turns, AreNotTakenAtTheMutexOfARing) {
  const ForcedTurns turns;
  internal::RingMutex mutex;
  mutex.lock();
  std::thread waiter([&] {
    become_a_frequent_waiter();
    mutex.lock();
    EXPECT_EQ(internal::waiting::own_hints().history.turn_began.get(), 0);
    mutex.unlock();
  });
  await_parked(Key(&mutex, internal::KeyKind::kMutex), 1);
  mutex.unlock();
  waiter.join();
}

TEST_F(Turns, EndWhenTheHolderParksForAnythingButALock) {
  using internal::KeyKind;
  const int object = 0;
  for (const KeyKind kind : {KeyKind::kMutex, KeyKind::kRwLockDrain, KeyKind::kCondvar}) {
    internal::waiting::ThreadHistory& history = internal::waiting::own_hints().history;
    history = {};
    history.turn_began = 1;
    park(Key(&object, kind), [] { return true; }, Deadline::after(std::chrono::seconds(0)));
    EXPECT_EQ(history.turn_began == 0, kind == KeyKind::kCondvar);
  }
}

}  // namespace
}  // namespace parklot::test
