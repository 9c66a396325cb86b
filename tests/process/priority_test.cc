// A wake goes to a real-time waiter before an ordinary one, which might not get a CPU for a long
// time. Each release here lets just one thread through, so the order does not depend on timing.
//
// The file is built twice: with real priorities, and with priorities that only parklot is told of.
// The second form needs no privilege, and is the only one that can run under a sanitizer. Their
// runtimes wait for their own spin locks with sched_yield, so a thread of priority 2 can keep a
// holder of priority 1 off the CPU for ever.
#include <gtest/gtest.h>
#include <sched.h>

#include <atomic>
#include <cstddef>
#include <functional>
#include <mutex>
#include <shared_mutex>
#include <thread>
#include <vector>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using Order = std::vector<int>;

#ifdef PARKLOT_TEST_PRETENDED_PRIORITIES

thread_local internal::Priority pretended_priority = 0;

bool take_priority(int priority) {
  pretended_priority = static_cast<internal::Priority>(priority);
  return true;
}

// The linker's --wrap sends the library's calls of internal::this_thread_priority() here.
extern "C" internal::Priority __wrap__ZN7parklot8internal20this_thread_priorityEv() noexcept {
  return pretended_priority;
}

#else

// Not by pthread_setschedparam, so that the C library does not know of it, as after chrt.
bool take_priority(int priority) {
  const sched_param parameters{.sched_priority = priority};
  return sched_setscheduler(0, priority == 0 ? SCHED_OTHER : SCHED_FIFO, &parameters) == 0;
}

#endif

class Priority : public testing::Test {
 protected:
  void SetUp() override {
    bool permitted = false;
    std::thread([&] { permitted = take_priority(2); }).join();
    if (!permitted) GTEST_SKIP() << "SCHED_FIFO needs CAP_SYS_NICE or an RLIMIT_RTPRIO of 2";
  }

  // Starts a thread that runs `wait`, and returns once it has joined the queue of `key`. `wait`
  // calls its argument when it has been served.
  void queue(Key key, int priority, const std::function<void(std::function<void()>)>& wait) {
    const std::size_t before = parked_on(key);
    threads_.emplace_back([this, priority, wait, number = static_cast<int>(threads_.size())] {
      EXPECT_TRUE(take_priority(priority));
      wait([&] {
        const std::lock_guard guard(order_lock_);
        order_.push_back(number);
      });
    });
    await_parked(key, before + 1);
  }

  void queue_four(Key key, const std::function<void(std::function<void()>)>& wait) {
    for (const int priority : {0, 1, 2, 1}) queue(key, priority, wait);
  }

  // Those four, by priority and then by arrival.
  const Order kByPriority = {2, 1, 3, 0};

  void release_one_by_one(const std::function<void()>& release) {
    for (std::size_t served = 1; served <= threads_.size(); ++served) {
      release();
      await([&] {
        const std::lock_guard guard(order_lock_);
        return order_.size() == served;
      });
    }
  }

  Order order_served() {
    for (std::thread& thread : threads_) thread.join();
    threads_.clear();
    return std::exchange(order_, {});
  }

  template <typename Lock>
  static auto locking(Lock& lock) {
    return [&lock](const auto& served) {
      const std::lock_guard guard(lock);
      served();
    };
  }

  template <typename Lock>
  Order order_on_a_lock() {
    Lock lock;
    lock.lock();
    queue_four(key_of(lock), locking(lock));
    lock.unlock();
    return order_served();
  }

  template <typename Condition>
  void queue_four_on(Condition& condition, Mutex& mutex) {
    queue_four(key_of(condition), [&](const auto& served) {
      std::unique_lock guard(mutex);
      condition.wait(guard);
      served();
    });
  }

 private:
  std::vector<std::thread> threads_;
  std::mutex order_lock_;
  Order order_;
};

TEST_F(Priority, OrdersTheWaitersOfLocks) {
  EXPECT_EQ(order_on_a_lock<Mutex>(), kByPriority);
  EXPECT_EQ(order_on_a_lock<RecursiveMutex>(), kByPriority);
  EXPECT_EQ(order_on_a_lock<RwLock>(), kByPriority);
  EXPECT_EQ(order_on_a_lock<LockedWord>(), kByPriority);
  EXPECT_EQ(order_on_a_lock<OnePermit>(), kByPriority);
}

TEST_F(Priority, LeavesAFairMutexAndAUsersQueueInOrderOfArrival) {
  EXPECT_EQ(order_on_a_lock<FairMutex>(), (Order{0, 1, 2, 3}));
  const int key = 0;
  queue_four(&key, [&](const auto& served) {
    park(&key, [] { return true; });
    served();
  });
  release_one_by_one([&] { unpark_one(&key); });
  EXPECT_EQ(order_served(), (Order{0, 1, 2, 3}));
}

TEST_F(Priority, OrdersNotifications) {
  Mutex mutex;
  Condvar condvar;
  queue_four_on(condvar, mutex);
  release_one_by_one([&] { condvar.notify_one(); });
  EXPECT_EQ(order_served(), kByPriority);
  CondvarAny any;
  queue_four_on(any, mutex);
  release_one_by_one([&] { any.notify_one(); });
  EXPECT_EQ(order_served(), kByPriority);
}

TEST_F(Priority, OrdersThreadsThatABroadcastMovesToTheMutex) {
  Mutex mutex;
  Condvar condvar;
  queue_four_on(condvar, mutex);
  mutex.lock();
  queue(key_of(mutex), 0, locking(mutex));
  condvar.notify_all();
  mutex.unlock();
  // After the first, an unlock may wake two at once.
  EXPECT_EQ(order_served().front(), 2);
}

TEST_F(Priority, OrdersTheConsumersOfAQueue) {
  RingQueue<int> ring(4);
  queue_four(key_of(ring, kConsumers), [&](const auto& served) {
    ring.pop();
    served();
  });
  release_one_by_one([&] { ring.push(1); });
  EXPECT_EQ(order_served(), kByPriority);
}

TEST_F(Priority, ARealTimeWriterDoesNotWaitForAnOrdinaryReaderThatIsStillQueued) {
  RwLock lock;
  lock.lock();
  queue(read_key_of(lock), 0, [&](const auto& served) {
    const std::shared_lock guard(lock);
    served();
  });
  queue(key_of(lock), 1, locking(lock));
  lock.unlock();
  EXPECT_EQ(order_served(), (Order{1, 0}));
}

TEST_F(Priority, AReaderIsPassedByRealTimeWritersOnlySoOften) {
  constexpr int kMost = internal::tuning::kMostTimesPassed;
  RwLock lock;
  lock.lock();
  queue(read_key_of(lock), 0, [&](const auto& served) {
    const std::shared_lock guard(lock);
    served();
  });
  for (int i = 0; i < kMost + 2; ++i) queue(key_of(lock), 1, locking(lock));
  lock.unlock();
  EXPECT_EQ(order_served().at(kMost), 0);
}

TEST_F(Priority, AnOrdinaryWaiterIsPassedOnlySoOften) {
  constexpr int kMost = internal::tuning::kMostTimesPassed;
  Mutex mutex;
  mutex.lock();
  queue(key_of(mutex), 0, locking(mutex));
  for (int i = 0; i < kMost + 2; ++i) queue(key_of(mutex), 1, locking(mutex));
  mutex.unlock();
  EXPECT_EQ(order_served().at(kMost), 0);
}

}  // namespace
}  // namespace parklot::test
