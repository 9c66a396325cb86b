// What every timed wait promises. A new one joins by an entry in `Waits`.
#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <limits>
#include <mutex>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/absl_time.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

#ifndef _WIN32
#include <pthread.h>

#include <csignal>
#endif

namespace parklot::test {

// The cross builds have only Abseil's headers; the AbslTime test reports the skip.
#ifdef PARKLOT_TEST_WITHOUT_ABSL_TIME
constexpr auto kAbslZero = std::chrono::nanoseconds::zero();
constexpr auto kAbslPast = std::chrono::system_clock::time_point::min();
constexpr auto kAbslFuture = std::chrono::system_clock::time_point::max();
#else
constexpr absl::Duration kAbslZero = absl::ZeroDuration();
constexpr absl::Time kAbslPast = absl::InfinitePast();
constexpr absl::Time kAbslFuture = absl::InfiniteFuture();
#endif

// A wait starts closed, and its constructing thread calls open() once. Other threads call
// wait_for() and wait_until(), which say whether they got through, and park on key() meanwhile.
template <typename Lock>
struct LockWait {
  LockWait() { lock.lock(); }
  void open() { lock.unlock(); }
  Key key() { return key_of(lock); }
  bool wait_for(auto span) { return leave(lock.try_lock_for(span)); }
  bool wait_until(auto time) { return leave(lock.try_lock_until(time)); }
  bool leave(bool locked) {
    if (locked) lock.unlock();
    return locked;
  }
  Lock lock;
};

struct ReadWait : LockWait<RwLock> {
  Key key() { return read_key_of(lock); }
  bool wait_for(auto span) { return leave(lock.try_lock_shared_for(span)); }
  bool wait_until(auto time) { return leave(lock.try_lock_shared_until(time)); }
  bool leave(bool locked) {
    if (locked) lock.unlock_shared();
    return locked;
  }
};

template <typename Condition>
struct ConditionWait {
  void open() {
    const std::lock_guard guard(mutex);
    is_open = true;
    condition.notify_all();
  }
  Key key() { return key_of(condition); }
  bool wait_for(auto span) {
    std::unique_lock guard(mutex);
    return condition.wait_for(guard, span, [this] { return is_open; });
  }
  bool wait_until(auto time) {
    std::unique_lock guard(mutex);
    return condition.wait_until(guard, time, [this] { return is_open; });
  }
  Mutex mutex;
  Condition condition;
  bool is_open = false;
};

struct LatchWait : Latch {
  LatchWait() : Latch(1) {}
  void open() { count_down(); }
  Key key() { return key_of(*this); }
};

struct EventWait : Event {
  void open() { set(); }
  Key key() { return key_of(*this); }
};

// Whoever gets through a queue undoes that, for the next.
template <typename Queue>
struct PopWait {
  void open() { EXPECT_TRUE(queue.push(1)); }
  Key key() { return key_of(queue, kConsumers); }
  bool wait_for(auto span) { return queue.pop_for(span) && queue.push(1); }
  bool wait_until(auto time) { return queue.pop_until(time) && queue.push(1); }
  Queue queue{1};
};

template <typename Queue>
struct PushWait {
  PushWait() { EXPECT_TRUE(queue.push(1)); }
  void open() { EXPECT_TRUE(queue.pop()); }
  Key key() { return key_of(queue, kProducers); }
  bool wait_for(auto span) { return queue.push_for(1, span) && queue.pop(); }
  bool wait_until(auto time) { return queue.push_until(1, time) && queue.pop(); }
  Queue queue{1};
};

using Waits = testing::Types<LockWait<Mutex>, LockWait<FairMutex>, LockWait<RecursiveMutex>,
                             ConditionWait<Condvar>, ConditionWait<CondvarAny>, LockWait<RwLock>,
                             ReadWait, LockWait<OnePermit>, LockWait<LockedWord>, LatchWait,
                             EventWait, PopWait<RingQueue<int>>, PushWait<CompactRingQueue<int>>>;

namespace {

using namespace std::chrono;
using Real = std::numeric_limits<double>;

template <typename Wait>
class Timeout : public testing::Test {};
TYPED_TEST_SUITE(Timeout, Waits, );

// How many of the waits that leave no time get through.
constexpr int kExpiredWaits = 14;
int try_expired_waits(auto& wait) {
  return wait.wait_for(0s) + wait.wait_for(-1s) + wait.wait_for(hours::min()) +
         wait.wait_for(nanoseconds::min()) + wait.wait_for(duration<unsigned>(0)) +
         wait.wait_for(duration<double>(-0.5)) +
         wait.wait_for(duration<double>(Real::quiet_NaN())) + wait.wait_for(kAbslZero) +
         wait.wait_until(steady_clock::now()) + wait.wait_until(steady_clock::time_point::min()) +
         wait.wait_until(system_clock::time_point(-1h)) + wait.wait_until(kAbslPast) +
         wait.wait_until(JumpingClock::time_point::min()) + wait.wait_until(Deadline::after(0s));
}

TYPED_TEST(Timeout, NoTimeLeftTriesOnce) {
  TypeParam wait;
  std::thread([&] { EXPECT_EQ(try_expired_waits(wait), 0); }).join();
  wait.open();
  EXPECT_EQ(try_expired_waits(wait), kExpiredWaits);
}

TYPED_TEST(Timeout, TheLongestWaitsStayParked) {
  constexpr int kThreads = 8;
  TypeParam wait;
  const auto wait_long = [&](int i) {
    if (i == 0) return wait.wait_for(hours::max());
    if (i == 1) return wait.wait_for(nanoseconds::max());
    if (i == 2) return wait.wait_for(duration<std::uint64_t>::max());
    if (i == 3) return wait.wait_for(duration<double>(Real::infinity()));
    if (i == 4) return wait.wait_until(steady_clock::time_point::max());
    if (i == 5) return wait.wait_until(system_clock::time_point::max());
    if (i == 6) return wait.wait_until(kAbslFuture);
    return wait.wait_until(JumpingClock::time_point::max());
  };
  const std::int64_t readings = JumpingClock::readings();
  std::thread waiters([&] { run_threads(kThreads, [&](int i) { EXPECT_TRUE(wait_long(i)); }); });
  await_parked(wait.key(), kThreads);
  std::this_thread::sleep_for(5ms);  // Room for an overflowed sleep to show as polling.
  EXPECT_LT(JumpingClock::readings() - readings, 20);
  wait.open();
  waiters.join();
}

TYPED_TEST(Timeout, NeverEndsEarlyAndKeepsErrno) {
  TypeParam wait;
  run_threads(3, [&](int i) {
    const nanoseconds span = i == 0 ? 300us : (i == 1 ? 1500us : 50ms);
    const auto start = steady_clock::now();
    errno = EDOM;
    const bool passed = wait.wait_for(duration<double>(span));
    EXPECT_EQ(errno, EDOM);
    EXPECT_FALSE(passed);
    EXPECT_GE(steady_clock::now() - start, span);

    const auto wall_end = system_clock::now() + span;
    EXPECT_FALSE(wait.wait_until(wall_end));
    EXPECT_GE(system_clock::now(), wall_end);
  });
  EXPECT_EQ(parked_on(wait.key()), 0U);
  wait.open();
}

TYPED_TEST(Timeout, OutlastsAClockThatJumpsBack) {
  TypeParam wait;
  const auto end = JumpingClock::now() + 500us;
  std::thread waiter([&] {
    EXPECT_FALSE(wait.wait_until(end));
    EXPECT_GE(JumpingClock::now(), end);
  });
  await_parked(wait.key(), 1);
  JumpingClock::jump(-500us);
  const std::int64_t readings = JumpingClock::readings();
  await([&] { return JumpingClock::readings() > readings + 10; });
  await_parked(wait.key(), 1);  // A Condvar's waiter leaves the queue to read the clock.
  JumpingClock::jump(1ms);
  waiter.join();
  wait.open();
}

TYPED_TEST(Timeout, AWaiterThatGivesUpStrandsNobody) {
  for (std::size_t quitter = 0; quitter < 3; ++quitter) {
    TypeParam wait;
    const Deadline soon = Deadline::at(JumpingClock::now() + 1ms);
    std::vector<std::thread> threads;
    for (std::size_t i = 0; i < 3; ++i) {
      threads.emplace_back([&, quits = i == quitter] {
        EXPECT_NE(wait.wait_until(quits ? soon : Deadline::never()), quits);
      });
      await_parked(wait.key(), i + 1);
    }
    JumpingClock::jump(1ms);
    threads[quitter].join();
    wait.open();
    for (std::thread& thread : threads) {
      if (thread.joinable()) thread.join();
    }
  }
}

TYPED_TEST(Timeout, SurvivesSignals) {
#ifdef _WIN32
  GTEST_SKIP() << "Windows has no signals that interrupt a wait";
#else
  static std::atomic<int> handled;
  struct sigaction action = {};
  action.sa_handler = [](int) { ++handled; };
  ASSERT_EQ(sigaction(SIGUSR1, &action, nullptr), 0);
  const std::array deadlines{Deadline::never(), Deadline::after(1h)};
  for (const Deadline& deadline : deadlines) {
    TypeParam wait;
    std::thread waiter([&] {
      errno = EDOM;
      const bool passed = wait.wait_until(deadline);
      EXPECT_EQ(errno, EDOM);
      EXPECT_TRUE(passed);
    });
    await_parked(wait.key(), 1);
    handled = 0;
    await([&] { return pthread_kill(waiter.native_handle(), SIGUSR1) == 0 && handled >= 5; });
    EXPECT_EQ(parked_on(wait.key()), 1U);
    wait.open();
    waiter.join();
  }
#endif
}

}  // namespace
}  // namespace parklot::test
