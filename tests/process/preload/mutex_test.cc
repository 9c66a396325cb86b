// What glibc's mutexes and read-write locks do, which they must do under the preload too.
#include <pthread.h>
#include <threads.h>

#include <cerrno>
#include <chrono>
#include <cstring>
#include <deque>
#include <limits>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

int count_under(pthread_mutex_t& mutex, int threads, int each) {
  int count = 0;
  std::deque<Thread> counters;
  for (int i = 0; i < threads; ++i) {
    counters.emplace_back([&] {
      for (int pass = 0; pass < each; ++pass) {
        if (pass % 3 != 0 || pthread_mutex_trylock(&mutex) != 0) lock(mutex);
        const int before = count;
        if (pass % 64 == 0) std::this_thread::yield();
        count = before + 1;
        unlock(mutex);
      }
    });
  }
  counters.clear();
  return count;
}

class PlainMutex : public testing::TestWithParam<MutexKind> {
 protected:
  PlainMutex() { initialize(mutex_, GetParam()); }

  pthread_mutex_t mutex_{};
};

INSTANTIATE_TEST_SUITE_P(Each, PlainMutex, testing::ValuesIn(kPlainKinds),
                         [](const auto& test) { return test.param.name; });

TEST_P(PlainMutex, Excludes) {
  EXPECT_EQ(count_under(mutex_, 8, 5'000), 40'000);
  EXPECT_EQ(pthread_mutex_destroy(&mutex_), 0);
}

TEST_P(PlainMutex, IsBusyWhileHeldAndInvalidOnceDestroyed) {
  lock(mutex_);
  EXPECT_EQ(pthread_mutex_trylock(&mutex_), EBUSY);
  EXPECT_EQ(pthread_mutex_destroy(&mutex_), EBUSY);
  unlock(mutex_);
  EXPECT_EQ(pthread_mutex_destroy(&mutex_), 0);
  const timespec past{};
  EXPECT_EQ(pthread_mutex_lock(&mutex_), EINVAL);
  EXPECT_EQ(pthread_mutex_trylock(&mutex_), EINVAL);
  EXPECT_EQ(pthread_mutex_timedlock(&mutex_, &past), EINVAL);
  EXPECT_EQ(pthread_mutex_unlock(&mutex_), EINVAL);
}

TEST_P(PlainMutex, ChecksATimeOnlyIfItMustWaitAndAClockAlways) {
  const timespec invalid = {std::numeric_limits<time_t>::max(), 1'000'000'000};
  EXPECT_EQ(pthread_mutex_clocklock(&mutex_, CLOCK_BOOTTIME, &invalid), EINVAL);
  EXPECT_EQ(pthread_mutex_timedlock(&mutex_, &invalid), 0);
  for (const auto& [time, error] : {std::pair(invalid, EINVAL),
                                    {{1, -1}, EINVAL},
                                    {{0, 0}, ETIMEDOUT},
                                    {{-1, -1}, ETIMEDOUT},
                                    {{std::numeric_limits<time_t>::min(), 0}, ETIMEDOUT}}) {
    EXPECT_EQ(pthread_mutex_timedlock(&mutex_, &time), error) << time.tv_sec;
    EXPECT_EQ(pthread_mutex_clocklock(&mutex_, CLOCK_MONOTONIC, &time), error) << time.tv_sec;
  }
  unlock(mutex_);
}

TEST_P(PlainMutex, TimesOutOnEitherClockAndKeepsErrno) {
  lock(mutex_);
  for (const clockid_t clock : {CLOCK_REALTIME, CLOCK_MONOTONIC}) {
    const timespec time = from_now(clock, 2ms);
    errno = EDOM;
    EXPECT_EQ(pthread_mutex_clocklock(&mutex_, clock, &time), ETIMEDOUT);
    EXPECT_EQ(errno, EDOM);
    EXPECT_TRUE(has_passed(clock, time));
  }
  unlock(mutex_);
}

TEST_P(PlainMutex, WaitsForTheLargestTime) {
  lock(mutex_);
  Thread waiter([this] {
    const timespec never = {std::numeric_limits<time_t>::max(), 999'999'999};
    EXPECT_EQ(pthread_mutex_timedlock(&mutex_, &never), 0);
  });
  waiter.await_asleep();
  unlock(mutex_);
}

TEST_P(PlainMutex, MayBeUnlockedByAnotherThreadOrWhileFree) {
  lock(mutex_);
  Thread([this] { unlock(mutex_); }).join();
  unlock(mutex_);
  EXPECT_EQ(count_under(mutex_, 4, 1'000), 4'000);
  unlock(mutex_);
  EXPECT_EQ(pthread_mutex_trylock(&mutex_), 0);
}

// Each unlock races with the others for one lock, so all but one find it free.
TEST_P(PlainMutex, SurvivesRacingUnlocks) {
  {
    std::atomic<bool> is_done = false;
    Thread stray([&] {
      while (!is_done) unlock(mutex_);
    });
    for (int round = 0; round < 200'000; ++round) {
      if (pthread_mutex_trylock(&mutex_) == 0) unlock(mutex_);
    }
    is_done = true;
  }
  EXPECT_EQ(count_under(mutex_, 4, 1'000), 4'000);
}

TEST_P(PlainMutex, NamesItsOwnerForDebuggers) {
  lock(mutex_);
  EXPECT_EQ(mutex_.__data.__owner, gettid());
  unlock(mutex_);
  EXPECT_EQ(mutex_.__data.__owner, 0);
  EXPECT_TRUE(succeeds(start_child([this] {
    lock(mutex_);
    require(mutex_.__data.__owner == gettid(), "the child's id");
  })));
}

// The preload leaves pthread_mutex_trylock to glibc. _Fork runs no handlers, so nothing can have
// told the preload of the child's new thread id.
TEST_P(PlainMutex, IsLeftByALockAsByGlibcsOwnTry) {
  const auto is_alike = [] {
    pthread_mutex_t locked;
    pthread_mutex_t tried;
    initialize(locked, GetParam());
    initialize(tried, GetParam());
    lock(locked);
    return pthread_mutex_trylock(&tried) == 0 &&
           std::memcmp(locked.__size, tried.__size, sizeof locked) == 0;
  };
  Thread([&] { EXPECT_TRUE(is_alike()); }).join();
  EXPECT_TRUE(is_alike());
  const pid_t child = _Fork();
  if (child == 0) _exit(is_alike() ? 0 : 1);
  EXPECT_TRUE(succeeds(child));
}

// As a fork handler does it.
TEST_P(PlainMutex, HeldAcrossAForkWithWaitersWorksInBothProcesses) {
  lock(mutex_);
  Thread waiter([this] {
    lock(mutex_);
    unlock(mutex_);
  });
  waiter.await_asleep();
  const pid_t child = start_child([this] {
    unlock(mutex_);
    require(count_under(mutex_, 4, 1'000) == 4'000, "the right count");
  });
  unlock(mutex_);
  EXPECT_TRUE(succeeds(child));
}

TEST(Mutex, StaticInitializersGiveTheirKinds) {
  pthread_mutex_t adaptive = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
  pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  pthread_mutex_t checking = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
  EXPECT_EQ(count_under(adaptive, 4, 1'000), 4'000);
  lock(recursive);
  EXPECT_EQ(pthread_mutex_trylock(&recursive), 0);
  EXPECT_EQ(pthread_mutex_unlock(&checking), EPERM);
  lock(checking);
  EXPECT_EQ(pthread_mutex_lock(&checking), EDEADLK);
}

TEST(Mutex, EveryOtherKindExcludes) {
  for (const MutexKind& kind : kOtherKinds) {
    pthread_mutex_t mutex;
    initialize(mutex, kind);
    EXPECT_EQ(count_under(mutex, 4, 500), 2'000) << kind.name;
    EXPECT_EQ(pthread_mutex_destroy(&mutex), 0) << kind.name;
  }
}

TEST(Mutex, ARobustOneReportsItsOwnersDeath) {
  pthread_mutex_t mutex;
  initialize(mutex, {.name = "robust", .robustness = PTHREAD_MUTEX_ROBUST});
  Thread([&] { lock(mutex); }).join();
  EXPECT_EQ(pthread_mutex_lock(&mutex), EOWNERDEAD);
  EXPECT_EQ(pthread_mutex_consistent(&mutex), 0);
  unlock(mutex);
}

TEST(Mutex, ARecursiveOneIsFreeOnlyAfterItsLastUnlock) {
  pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  const timespec late = from_now(CLOCK_REALTIME, 1h);
  lock(mutex);
  EXPECT_EQ(pthread_mutex_timedlock(&mutex, &late), 0);
  Thread waiter([&] {
    EXPECT_EQ(pthread_mutex_unlock(&mutex), EPERM);
    lock(mutex);
    EXPECT_EQ(mutex.__data.__count, 1U);
    unlock(mutex);
  });
  waiter.await_asleep();
  unlock(mutex);
  EXPECT_EQ(mutex.__data.__owner, gettid());
  unlock(mutex);
}

TEST(Mutex, C11sHasItsOwnCodes) {
  mtx_t mutex;
  ASSERT_EQ(mtx_init(&mutex, mtx_timed), thrd_success);
  EXPECT_EQ(mtx_lock(&mutex), thrd_success);
  const timespec soon = from_now(CLOCK_REALTIME, 1ms);
  EXPECT_EQ(mtx_timedlock(&mutex, &soon), thrd_timedout);
  Thread waiter([&] { EXPECT_EQ(mtx_lock(&mutex), thrd_success); });
  waiter.await_asleep();
  EXPECT_EQ(mtx_unlock(&mutex), thrd_success);
}

class RwLock : public testing::TestWithParam<int> {
 protected:
  RwLock() { initialize(lock_, GetParam()); }

  pthread_rwlock_t lock_{};
};

INSTANTIATE_TEST_SUITE_P(Each, RwLock,
                         testing::Values(PTHREAD_RWLOCK_PREFER_READER_NP,
                                         PTHREAD_RWLOCK_PREFER_WRITER_NP,
                                         PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP));

TEST_P(RwLock, Excludes) {
  int count = 0;
  std::deque<Thread> users;
  for (int i = 0; i < 6; ++i) {
    users.emplace_back([&] {
      for (int pass = 0; pass < 3'000; ++pass) {
        const bool writes = pass % 3 == 0;
        ASSERT_EQ(writes ? pthread_rwlock_wrlock(&lock_) : pthread_rwlock_rdlock(&lock_), 0);
        const int before = count;
        if (pass % 64 == 0) std::this_thread::yield();
        ASSERT_EQ(count, before);
        if (writes) ++count;
        pthread_rwlock_unlock(&lock_);
      }
    });
  }
  users.clear();
  EXPECT_EQ(count, 6'000);
}

TEST_P(RwLock, RefusesItsWriterAndChecksTimesEvenWhileFree) {
  const timespec invalid = {1, 1'000'000'000};
  const timespec late = from_now(CLOCK_REALTIME, 1h);
  EXPECT_EQ(pthread_rwlock_timedrdlock(&lock_, &invalid), EINVAL);
  EXPECT_EQ(pthread_rwlock_timedwrlock(&lock_, &invalid), EINVAL);
  EXPECT_EQ(pthread_rwlock_clockrdlock(&lock_, CLOCK_BOOTTIME, &late), EINVAL);
  EXPECT_EQ(pthread_rwlock_clockwrlock(&lock_, CLOCK_BOOTTIME, &late), EINVAL);
  EXPECT_EQ(pthread_rwlock_timedwrlock(&lock_, &late), 0);
  EXPECT_EQ(pthread_rwlock_wrlock(&lock_), EDEADLK);
  EXPECT_EQ(pthread_rwlock_rdlock(&lock_), EDEADLK);
  Thread([&] {
    const timespec soon = from_now(CLOCK_MONOTONIC, 1ms);
    EXPECT_EQ(pthread_rwlock_clockrdlock(&lock_, CLOCK_MONOTONIC, &soon), ETIMEDOUT);
    EXPECT_EQ(pthread_rwlock_clockwrlock(&lock_, CLOCK_MONOTONIC, &soon), ETIMEDOUT);
    EXPECT_TRUE(has_passed(CLOCK_MONOTONIC, soon));
  }).join();
}

TEST_P(RwLock, LetsAReaderPassAWaitingWriterUnlessToldNotTo) {
  ASSERT_EQ(pthread_rwlock_rdlock(&lock_), 0);
  Thread writer([&] { EXPECT_EQ(pthread_rwlock_wrlock(&lock_), 0); });
  writer.await_asleep();
  const timespec soon = from_now(CLOCK_REALTIME, 1ms);
  const bool passes = GetParam() != PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP;
  EXPECT_EQ(pthread_rwlock_timedrdlock(&lock_, &soon), passes ? 0 : ETIMEDOUT);
  if (passes) pthread_rwlock_unlock(&lock_);
  // A read may end on another thread.
  Thread([&] { pthread_rwlock_unlock(&lock_); }).join();
}

}  // namespace
}  // namespace parklot::test
