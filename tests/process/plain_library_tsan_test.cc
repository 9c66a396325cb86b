// This program is built with ThreadSanitizer, and the parklot that it links is not. The sanitizer
// must still see all the ordering that parklot promises, and no more.
#include <gtest/gtest.h>

#include <atomic>
#include <cstdlib>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <stop_token>
#include <thread>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/process_fence.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/primitives/atomic_wait.h"
#include "parklot/primitives/select.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using Step = std::function<void()>;
using internal::KeyKind;

// Puts steps of different threads in sequence without ordering their memory.
class Cue {
 public:
  void give() { given_.store(true, std::memory_order_relaxed); }
  void await_it() const {
    await([this] { return given_.load(std::memory_order_relaxed); });
  }

 private:
  std::atomic<bool> given_{false};
};

// Only the primitive orders the write before the read. The waiter has parked on `key` by the time
// of the write, or with no key, comes after the release.
void expect_order(std::optional<Key> key, const Step& wait, const Step& release) {
  long news = 0;
  Cue released;
  std::thread waiter([&] {
    if (!key) released.await_it();
    wait();
    EXPECT_EQ(news, 1);
  });
  if (key) await_parked(*key, 1);
  news = 1;
  release();
  released.give();
  waiter.join();
}

// The parameter is whether the waiter parks.
class Ordering : public testing::TestWithParam<bool> {
 protected:
  static std::optional<Key> on(Key key) { return GetParam() ? std::optional(key) : std::nullopt; }

  // A waiter that has given up leaves its mark, which sends a release down the slow path.
  template <typename Lock>
  static void check_lock() {
    Lock lock;
    lock.lock();
    std::thread([&] { EXPECT_FALSE(lock.try_lock_for(kMoment)); }).join();
    expect_order(
        on(key_of(lock)), [&] { const std::lock_guard guard(lock); }, [&] { lock.unlock(); });
  }

  static constexpr std::chrono::milliseconds kMoment{2};
};
INSTANTIATE_TEST_SUITE_P(WaiterParks, Ordering, testing::Bool());

TEST_P(Ordering, OfLocksAndSemaphores) {
  check_lock<Mutex>();
  check_lock<FairMutex>();
  check_lock<RwLock>();
  check_lock<LockedWord>();
  check_lock<OnePermit>();
}

TEST_P(Ordering, OfUpgraders) {
  RwLock lock;
  lock.lock_upgrade();
  const auto upgrade = [&] {
    lock.lock_upgrade();
    lock.unlock_upgrade();
  };
  expect_order(on(key_of(lock)), upgrade, [&] { lock.unlock_upgrade(); });
}

TEST_P(Ordering, OfALatch) {
  Latch latch(1);
  expect_order(on({&latch, KeyKind::kLatch}), [&] { latch.wait(); }, [&] { latch.count_down(); });
}

// The thread that wakes the waiter has never seen the other's write.
TEST(Order, OfEveryCountOfALatch) {
  Latch latch(2);
  Cue first_is_done;
  std::thread last([&] {
    first_is_done.await_it();
    latch.count_down();
  });
  expect_order(
      Key(&latch, KeyKind::kLatch), [&] { latch.wait(); },
      [&] {
        latch.count_down();
        first_is_done.give();
      });
  last.join();
}

// The unlock reads the flag through the waiter's condition, and the waiter then writes it.
TEST_P(Ordering, OfACondition) {
  Mutex mutex;
  bool flag = false;
  const auto wait = [&] {
    mutex.lock_when([&] { return flag; });
    flag = false;
    mutex.unlock();
  };
  expect_order(on(watchers_of(mutex)), wait, [&] {
    const std::lock_guard guard(mutex);
    flag = true;
  });
}

TEST_P(Ordering, OfAnAtomicWaitASelectAndAStop) {
  std::atomic<int> value = 0;
  expect_order(
      on({&value, KeyKind::kAtomic}), [&] { atomic_wait(value, 0); },
      [&] {
        value = 1;
        atomic_notify_one(value);
      });
  Semaphore semaphore;
  const Event never;
  expect_order(
      on(key_of(semaphore)), [&] { select(on_acquire(semaphore), on_set(never)); },
      [&] { semaphore.release(); });
  std::stop_source source;
  expect_order(
      on(key_of(never)), [&] { EXPECT_FALSE(never.wait(source.get_token())); },
      [&] { source.request_stop(); });
}

TEST(Order, OfANotificationAtThreadExit) {
  struct Local {
    int* stage;
    ~Local() { *stage = 2; }
  };
  Mutex mutex;
  Condvar changed;
  int stage = 0;
  const std::jthread thread([&] {
    thread_local const Local local{&stage};
    notify_all_at_thread_exit(changed, std::unique_lock(mutex));
  });
  std::unique_lock guard(mutex);
  changed.wait(guard, [&] { return stage == 2; });
}

TEST_P(Ordering, OfAOnce) {
  Once once;
  expect_order(on(key_of(once)), [&] { once.wait(); }, [&] { once.call_once([] {}); });
}

TEST(Order, OfAOnceAfterAnException) {
  Once once;
  const auto attempt = [&] { EXPECT_THROW(once.call_once([] { throw 1; }), int); };
  expect_order(std::nullopt, attempt, attempt);
}

TEST_P(Ordering, OfAnEvent) {
  Event event;
  EXPECT_FALSE(event.wait_for(kMoment));
  expect_order(on({&event, KeyKind::kEvent}), [&] { event.wait(); }, [&] { event.set(); });
}

TEST_P(Ordering, OfABarrier) {
  Barrier barrier(2);
  expect_order(
      on({&barrier, KeyKind::kBarrier}), [&] { barrier.arrive_and_wait(); },
      [&] { static_cast<void>(barrier.arrive()); });
}

TEST_P(Ordering, OfAQueue) {
  RingQueue<int> ring(1);
  expect_order(on(key_of(ring, kConsumers)), [&] { ring.pop(); }, [&] { ring.push(1); });
}

TEST_P(Ordering, OfASequenceCount) {
  disable_process_fence();  // So that the release is the library's, not an inline store.
  SeqCount count;
  count.write_begin();
  expect_order(
      on({&count, KeyKind::kSeqCount}), [&] { static_cast<void>(count.read_begin()); },
      [&] { count.write_end(); });
}

TEST(Order, OfAPairLock) {
  for (const bool counted : {false, true}) {
    for (const bool tries : {false, true}) {
      PairLock<long> pair(0);
      expect_order(std::nullopt, [&] { EXPECT_EQ(*pair.read(), 1); }, [&] { pair.store(1); });
      const auto overwrite_both = [&] {
        for (int side = 0; side < 2; ++side) *(tries ? pair.try_write() : pair.write()) = 2;
      };
      expect_order(std::nullopt, overwrite_both,
                   [&] { EXPECT_EQ(*(counted ? counted_read(pair) : pair.read()), 1); });
    }
  }
}

TEST(Order, OfTheLotsWakesAndCallbacks) {
  long under_queue_lock = 0;
  expect_order(
      Key(&under_queue_lock),
      [&] { park(&under_queue_lock, [&] { return ++under_queue_lock != 0; }); },
      [&] { unpark_one(&under_queue_lock); });
  const auto count = [&] {
    unpark_one(&under_queue_lock, [&](UnparkResult) { return Token(++under_queue_lock); });
  };
  expect_order(std::nullopt, count, count);
}

// The stop comes before the wait has begun, or while it is parked.
TEST_P(Ordering, OfAStoppedAsynchronousWait) {
  struct : internal::Doorbell {
    void ring() noexcept override {}
    void set_alarm(internal::Alarm /*alarm*/) noexcept override {}
  } doorbell;
  const Event never_set;
  std::stop_source source;
  const auto run_loop = [&] {
    internal::AsyncLoop loop(doorbell);
    const auto wait =
        std::make_unique<AsyncEventWait>(loop, never_set, AsyncOptions{.stop = source.get_token()});
    wait->start([](bool was_set) { EXPECT_FALSE(was_set); });
    await([&] { return loop.dispatch(), loop.pending() == 0; });
  };
  expect_order(on({&never_set, KeyKind::kEvent}), run_loop, [&] { source.request_stop(); });
}

TEST(OrderingDeathTest, ARealRaceIsStillReported) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto count_down_different_latches = [] {
    Latch one(1);
    Latch other(1);
    expect_order(std::nullopt, [&] { one.arrive_and_wait(); }, [&] { other.count_down(); });
    std::abort();
  };
  EXPECT_DEATH(count_down_different_latches(), "ThreadSanitizer: data race");
}

}  // namespace
}  // namespace parklot::test
