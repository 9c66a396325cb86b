// The profiles of a program that links both the preload and the diagnostics.
#include <pthread.h>
#include <sys/prctl.h>
#include <threads.h>

#include <cerrno>
#include <chrono>
#include <cstdint>
#include <functional>
#include <string>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/support/watchdog.h"
#include "parklot/tools/preload/waiting.h"
#include "parklot/tools/preload/watched_wait.h"

// Outside namespace parklot, whose frames a profile leaves out.
namespace {

using namespace parklot::test;  // NOLINT(google-build-using-namespace)
using namespace std::chrono_literals;
using Call = std::function<int()>;

[[gnu::noinline]] void the_waiter(const Call& take, int result = 0) { EXPECT_EQ(take(), result); }
[[gnu::noinline]] void the_holder(const Call& release) { EXPECT_EQ(release(), 0) << "holder"; }
[[gnu::noinline]] void a_bystander(const Call& release) { EXPECT_EQ(release(), 0) << "other"; }

// A shorter wait might not be among the profile's samples.
void keep_waiting(const Thread& waiter) {
  waiter.await_asleep();
  std::this_thread::sleep_for(1ms);
}

const timespec kLate = from_now(CLOCK_REALTIME, 24h);

class PthreadProfile : public testing::Test {
 protected:
  PthreadProfile() { restart(); }
  ~PthreadProfile() override {
    parklot::stop_contention_profile();
    parklot::stop_holder_profile();
  }

  static void restart() {
    parklot::start_contention_profile();
    parklot::start_holder_profile();
  }

  // Has a thread wait in `take` for the lock that the caller holds, until `meanwhile` has freed it.
  static void hold_up(const Call& take, const Call& release,
                      const std::function<void()>& meanwhile) {
    const Thread waiter([&] {
      the_waiter(take);
      release();
    });
    keep_waiting(waiter);
    meanwhile();
  }

  static void hold_up(const Call& take, const Call& release) {
    hold_up(take, release, [&] { the_holder(release); });
  }

  // Checks that the profile has one wait, behind the_holder(), and starts it again.
  static void expect_one_wait(const void* lock, const char* kind) {
    const std::vector entries = parklot::read_lock_profile().entries;
    restart();
    ASSERT_EQ(entries.size(), 1U);
    EXPECT_EQ(entries[0].lock.address, lock);
    EXPECT_EQ(entries[0].lock.kind, kind);
    EXPECT_GE(entries[0].waited, 900us);
    EXPECT_GE(entries[0].charged, 500us);
    for (const auto& [stacks, name] :
         {std::pair(entries[0].waiters, "the_waiter"), {entries[0].holders, "the_holder"}}) {
      ASSERT_EQ(stacks.size(), 1U) << name;
      const std::string stack = testing::PrintToString(stacks[0].stack);
      EXPECT_NE(stack.find(name), std::string::npos) << stack;
      EXPECT_EQ(stack.find("parklot::internal"), std::string::npos) << stack;
    }
  }

  pthread_mutex_t mutex_ = PTHREAD_MUTEX_INITIALIZER;
  Call lock_ = [this] { return pthread_mutex_lock(&mutex_); };
  Call unlock_ = [this] { return pthread_mutex_unlock(&mutex_); };

  pthread_rwlock_t table_ = PTHREAD_RWLOCK_INITIALIZER;
  Call read_ = [this] { return pthread_rwlock_rdlock(&table_); };
  Call write_ = [this] { return pthread_rwlock_wrlock(&table_); };
  Call leave_ = [this] { return pthread_rwlock_unlock(&table_); };
};

TEST_F(PthreadProfile, HasEveryKindOfMutex) {
  const auto check = [this](const MutexKind& kind) {
    SCOPED_TRACE(kind.name);
    initialize(mutex_, kind);
    for (const Call& take :
         {lock_, Call([&] { return pthread_mutex_timedlock(&mutex_, &kLate); })}) {
      lock_();
      hold_up(take, unlock_);
      expect_one_wait(&mutex_, "pthread_mutex_t");
    }
  };
  for (const MutexKind& kind : kPlainKinds) check(kind);
  for (const MutexKind& kind : kOtherKinds) check(kind);

  mtx_t c11;
  ASSERT_EQ(mtx_init(&c11, mtx_plain), thrd_success);
  ASSERT_EQ(mtx_lock(&c11), thrd_success);
  hold_up([&] { return mtx_lock(&c11); }, [&] { return mtx_unlock(&c11); });
  expect_one_wait(&c11, "pthread_mutex_t");
}

TEST_F(PthreadProfile, HasReadersAndWriters) {
  for (const auto& [hold, take] : {std::pair(write_, read_), {read_, write_}, {write_, write_}}) {
    hold();
    hold_up(take, leave_);
    expect_one_wait(&table_, "pthread_rwlock_t");
  }
}

TEST_F(PthreadProfile, ChargesTheOutermostHoldAndTheLastReader) {
  initialize(mutex_, {"recursive", PTHREAD_MUTEX_RECURSIVE});
  const auto check = [](const Call& hold, const Call& take, const Call& release) {
    hold();
    hold();
    hold_up(take, release, [&] {
      a_bystander(release);
      the_holder(release);
    });
  };
  check(lock_, lock_, unlock_);
  expect_one_wait(&mutex_, "pthread_mutex_t");
  check(read_, write_, leave_);
  expect_one_wait(&table_, "pthread_rwlock_t");
}

TEST_F(PthreadProfile, ChargesAWaitThatTimedOut) {
  lock_();
  Thread([this] {
    // It is asked for here, so that the wait is as long however late this thread runs.
    const auto take = [this] {
      const timespec soon = from_now(CLOCK_REALTIME, 50ms);
      return pthread_mutex_timedlock(&mutex_, &soon);
    };
    the_waiter(take, ETIMEDOUT);
  }).join();
  the_holder(unlock_);
  expect_one_wait(&mutex_, "pthread_mutex_t");
}

TEST_F(PthreadProfile, HasNothingIfNobodyWaitsForAnotherThread) {
  initialize(mutex_, {"errorcheck", PTHREAD_MUTEX_ERRORCHECK});
  for (int round = 0; round < 2'000; ++round) {
    lock_();
    ASSERT_EQ(lock_(), EDEADLK);
    unlock_();
    read_();
    read_();
    leave_();
    leave_();
  }
  EXPECT_EQ(parklot::read_lock_profile().to_string(), "");
}

// glibc's clock reads the CPU's counter. It runs in a child, since after that request the preload
// polls for no lock in the whole process.
TEST_F(PthreadProfile, HasAWaiterThatHasForbiddenItselfTheCounter) {
  if (int mode = 0; prctl(PR_GET_TSC, &mode) != 0) GTEST_SKIP() << "this system has no PR_SET_TSC";
  EXPECT_TRUE(succeeds(start_child([this] {
    lock_();
    hold_up([this] { return prctl(PR_SET_TSC, PR_TSC_SIGSEGV) | lock_(); }, unlock_);
    expect_one_wait(&mutex_, "pthread_mutex_t");
    require(!HasFailure(), "the wait to be in the profile");
  })));
}

// Whether it began near a sample point or not.
TEST_F(PthreadProfile, CountsEachWaitThatNaps) {
  namespace internal = parklot::internal;
  constexpr unsigned kWaits = 20;
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  for (unsigned i = 0; i < kWaits; ++i) {
    pthread_mutex_lock(&mutex);
    internal::preload::WatchedWait wait({&mutex, internal::PthreadLock::kMutex}, nullptr);
    wait.during([&] {
      const auto end = std::chrono::steady_clock::now() + 1ms;
      const internal::Atomic<std::uint32_t> bell{0};
      while (std::chrono::steady_clock::now() < end)
        internal::preload::Host::nap(&mutex, bell, 400'000);
      return true;
    });
    the_holder([&] { return pthread_mutex_unlock(&mutex); });
    wait.end(internal::WaitEnd::kLocked);
  }
  const parklot::LockProfile::Entry entry = parklot::read_lock_profile().entries.at(0);
  EXPECT_EQ(entry.waits, kWaits);
  EXPECT_GE(entry.waited, kWaits * 1ms);
  EXPECT_GE(entry.charged, kWaits * 500us);
  // Each charge is whole sample periods.
  EXPECT_LE(entry.charged, entry.waited + kWaits * 250us);
}

}  // namespace
