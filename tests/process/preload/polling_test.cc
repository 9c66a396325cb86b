// Which waits for a lock poll before they sleep. On glibc alone none does, so this fails there.
#include <pthread.h>
#include <threads.h>

#include <chrono>
#include <functional>

#include "gtest/gtest.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/process/preload/stepping.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

#ifdef __x86_64__

using Call = std::function<int()>;

// A thread that skips its poll is asleep before this many instructions, even in an unoptimised
// build. The shortest poll has more.
constexpr int kStepsOfAPoll = 2'500;

// Whether `take` is still running after that many, while the lock is held by `hold`.
bool polls_once(const Call& hold, const Call& take, const Call& release) {
  const Breakpoint breakpoint;
  EXPECT_EQ(hold(), 0);
  const Thread waiter([&] {
    Breakpoint::set(kStepsOfAPoll);
    EXPECT_EQ(take(), 0);
    EXPECT_EQ(release(), 0);
  });
  await_state([&] { return Breakpoint::is_reached() || waiter.is_asleep(); });
  const bool has_polled = Breakpoint::is_reached();
  // First, since a thread that ended while it still took steps would kill the process.
  Breakpoint::pass();
  EXPECT_EQ(release(), 0);
  return has_polled;
}

// The first try may spend its steps on finding the function.
bool polls(const Call& hold, const Call& take, const Call& release, int tries = kMostSkippedPolls) {
  polls_once(hold, take, release);
  while (tries-- > 0) {
    if (polls_once(hold, take, release)) return true;
  }
  return false;
}

const timespec kLate = from_now(CLOCK_REALTIME, std::chrono::hours(24));

TEST(Polling, IsForEveryMutexThatNeedsNoHelpFromTheKernel) {
  pthread_mutex_t mutex;
  const Call take = [&] { return pthread_mutex_lock(&mutex); };
  const Call release = [&] { return pthread_mutex_unlock(&mutex); };
  for (const MutexKind& kind : kPlainKinds) {
    initialize(mutex, kind);
    EXPECT_TRUE(polls(take, take, release)) << kind.name;
    EXPECT_TRUE(polls(take, [&] { return pthread_mutex_timedlock(&mutex, &kLate); }, release));
  }
  for (const MutexKind& kind : kOtherKinds) {
    initialize(mutex, kind);
    if (kind.robustness == PTHREAD_MUTEX_ROBUST || kind.protocol != PTHREAD_PRIO_NONE) {
      EXPECT_FALSE(polls(take, take, release, 1)) << kind.name;
    } else {
      EXPECT_TRUE(polls(take, take, release)) << kind.name;
    }
  }
}

TEST(Polling, IsForC11sMutexes) {
  mtx_t mutex;
  ASSERT_EQ(mtx_init(&mutex, mtx_recursive), thrd_success);
  const Call take = [&] { return mtx_lock(&mutex); };
  EXPECT_TRUE(polls(take, take, [&] { return mtx_unlock(&mutex); }));
}

TEST(Polling, IsForReadersAndWriters) {
  pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
  const Call read = [&] { return pthread_rwlock_rdlock(&lock); };
  const Call write = [&] { return pthread_rwlock_wrlock(&lock); };
  const Call release = [&] { return pthread_rwlock_unlock(&lock); };
  EXPECT_TRUE(polls(write, read, release));
  EXPECT_TRUE(polls(read, write, release));
  EXPECT_TRUE(polls(write, [&] { return pthread_rwlock_timedwrlock(&lock, &kLate); }, release));
}

TEST(Polling, StopsForAWhileWhenItKeepsFailing) {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  const Call take = [&] { return pthread_mutex_lock(&mutex); };
  const Call release = [&] { return pthread_mutex_unlock(&mutex); };
  // Other locks may have left their record under this one's hash, so it is not known how many
  // failures it takes, nor how many skips are left after them.
  bool has_stopped = false;
  for (int round = 0; round < 10 && !has_stopped; ++round) {
    for (int wait = 0; wait < 40; ++wait) {
      lock(mutex);
      const Thread waiter([&] {
        lock(mutex);
        unlock(mutex);
      });
      waiter.await_asleep();
      unlock(mutex);
    }
    has_stopped = !polls(take, take, release, 3);
  }
  EXPECT_TRUE(has_stopped);
  EXPECT_TRUE(polls(take, take, release));
}

#else

TEST(Polling, IsNotObserved) { GTEST_SKIP() << "Only x86-64 lets a thread step through itself"; }

#endif

}  // namespace
}  // namespace parklot::test
