// A user's mistakes are named: by parklot itself, or by ThreadSanitizer.
#include <atomic>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/platform/internal/tsan.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/internal/snapshot/pair_state.h"
#include "parklot/primitives/select.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

template <typename Mistake>
void expect_death([[maybe_unused]] const char* message, Mistake mistake) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH_IF_SUPPORTED(mistake(), message);
}

TEST(MisuseDeathTest, UnlockingAFreeLock) {
  if (!internal::kDebug) GTEST_SKIP() << "a release build does not check its fast paths";
  expect_death("parklot: unlock of a Mutex that is not locked", [] { Mutex().unlock(); });
  expect_death("parklot: unlock of a FairMutex that is not locked", [] { FairMutex().unlock(); });
  expect_death("unlock of a RecursiveMutex that this thread does not hold",
               [] { RecursiveMutex().unlock(); });
}

TEST(MisuseDeathTest, UnlockingAFreeLockOffTheFastPath) {
  expect_death("unlock of a Mutex that is not locked", [] { Mutex().unlock_fair(); });
  expect_death("unlock of a Mutex that is not locked", [] { Mutex().bump(); });
}

TEST(MisuseDeathTest, UnlockingAnotherThreadsRecursiveMutex) {
  if (!internal::kDebug) GTEST_SKIP() << "a release build does not check its fast paths";
  expect_death("RecursiveMutex that this thread does not hold", [] {
    RecursiveMutex lock;
    lock.lock();
    std::thread([&] { lock.unlock(); }).join();
  });
}

TEST(MisuseDeathTest, AssertingALockThatIsNotHeld) {
  expect_death("assert_held on a Mutex that this thread does not", [] { Mutex().assert_held(); });
  expect_death("assert_held on a FairMutex", [] { FairMutex().assert_held(); });
  expect_death("assert_held on a RecursiveMutex", [] { RecursiveMutex().assert_held(); });
  expect_death("assert_held on a BitMutex", [] {
    std::atomic<unsigned> word = 0;
    BitMutex(word).assert_held();
  });
  expect_death("assert_read_held on an RwLock", [] { RwLock().assert_read_held(); });
  expect_death("RwLock that this thread does not hold exclusively", [] {
    const Guarded<int, RwLock> value;
    value.with_read([&](int) { value.assert_held(); });
  });
}

TEST(MisuseDeathTest, OfConditionsAndGuards) {
  expect_death("await on a Mutex that this thread does not hold",
               []() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { Mutex().await([] { return false; }); });
  expect_death("condition of a lock_when or an await threw",
               [] { static_cast<void>(Guarded<int>().lock_when([]() -> bool { throw 1; })); });
  expect_death("an empty Guard was asked to", [] { Guard<int, Mutex>().unlocked([] {}); });
  expect_death("given a lock inside its own unlocked", [] {
    Guarded<int> value;
    auto guard = value.lock();
    guard.unlocked([&] { guard = value.lock(); });
  });
  expect_death("same Guarded twice", [] {
    Guarded<int> value;
    static_cast<void>(lock_together(value, value));
  });
  expect_death("notify_all_at_thread_exit with a guard that holds no lock", [] {
    Condvar changed;
    notify_all_at_thread_exit(changed, {});
  });
}

TEST(MisuseDeathTest, OfBatchesAndSelect) {
  expect_death("at most 0 items",
               [] { RingQueue<int>(1).pop_many(static_cast<int*>(nullptr), 0); });
  expect_death("only_if has disabled every case", [] {
    const Event event;
    select(on_set(event).only_if(false));
  });
}

TEST(MisuseDeathTest, OverflowingARecursiveMutex) {
  expect_death("locked more than kMaxDepth times", [] {
    RecursiveMutex lock;
    lock.lock();
    // Four billion calls take too long, so fill the depth: the half word behind the owner.
    std::memset(reinterpret_cast<char*>(&lock) + sizeof(void*), 0xFF, sizeof(void*) / 2);
    if (!lock.try_lock() && !lock.try_lock_for(1h)) lock.lock();
  });
}

TEST(MisuseDeathTest, LeavingAModeOfAnRwLockThatIsNotHeld) {
  const char* message = "unlock of an RwLock that is not held in that mode";
  expect_death(message, [] { RwLock().unlock_fair(); });
  expect_death(message, [] { RwLock().unlock_and_lock_shared(); });
  expect_death(message, [] { RwLock().unlock_and_lock_upgrade(); });
  expect_death(message, [] { RwLock().unlock_upgrade(); });
  expect_death(message, [] { RwLock().unlock_upgrade_and_lock_shared(); });
  expect_death("upgrade of an RwLock that is not held in upgrade mode",
               [] { RwLock().unlock_upgrade_and_lock(); });
}

TEST(MisuseDeathTest, UnlockingAFreeRwLock) {
  const char* message = "unlock of an RwLock that is not locked";
  expect_death(message, [] { RwLock().unlock(); });
  expect_death(message, [] { RwLock().unlock_shared(); });
  // The word does not show that no slot has a read.
  expect_death(message, [] {
    RwLock lock;
    prime(lock);
    lock.unlock_shared();
  });
}

TEST(MisuseDeathTest, UnlockingAnRwLockAsItsUpgrader) {
  expect_death("unlock of an RwLock that is not held in that mode", [] {
    RwLock lock;
    std::thread([&] { lock.lock_shared(); }).join();
    lock.lock_upgrade();
    lock.unlock();
  });
}

TEST(MisuseDeathTest, OverflowingTheReadersOfAnRwLock) {
  expect_death("an RwLock has too many readers", [] {
    using internal::RwWord;
    RwLock lock;
    const RwWord::Word full = RwWord::kMaxReaders * RwWord::kReader;
    std::memcpy(static_cast<void*>(&lock), &full, sizeof full);
    lock.lock_shared();
  });
}

TEST(MisuseDeathTest, OverflowingTheReadersOfAnRwLockByAHandOff) {
  expect_death("an RwLock has too many readers", [] {
    using internal::RwWord;
    // As if that many had been admitted already, as asynchronous waits can be.
    static RwWord word;
    const RwWord::Word full = RwWord::kMaxReaders * RwWord::kReader + RwWord::kWriter;
    std::memcpy(static_cast<void*>(&word), &full, sizeof full);
    std::thread([] { word.read(); }).detach();
    await_parked({&word, internal::KeyKind::kRwLockRead}, 1);
    word.pass_gate(RwWord::kWriter, 0);
  });
}

TEST(MisuseDeathTest, CallingTheLotUnderItsQueueLock) {
  const char* message = "the parking lot was called from a callback that holds its queue lock";
  static int key;
  static int other;
  const auto reenter = [](auto...) { return unpark_all(&other); };
  expect_death(message, [&] { park(&key, reenter); });
  expect_death(message,
               [&] { park(&key, [] { return true; }, [] {}, reenter, Deadline::after(0s)); });
  expect_death(message, [&] { unpark_one(&key, reenter); });
  expect_death(message,
               [&] { unpark_requeue(&key, &other, [] { return RequeueOp::kAbort; }, reenter); });
}

TEST(MisuseDeathTest, WaitingWithoutTheLock) {
  expect_death("Condvar wait with a guard that holds no lock", [] {
    std::unique_lock<Mutex> lock;
    Condvar().wait(lock);
  });
  expect_death("CondvarAny wait with a guard that holds no lock", [] {
    Guard<int, Mutex> guard;
    CondvarAny().wait(guard);
  });
}

TEST(MisuseDeathTest, ReachingThroughAnEmptyGuard) {
  if (!internal::kDebug) GTEST_SKIP() << "a release build does not check its fast paths";
  expect_death("access through an empty Guard", [] { static_cast<void>(*Guard<int, Mutex>()); });
}

TEST(MisuseDeathTest, EndingAPairLockReadTwice) {
  if (!internal::kDebug) GTEST_SKIP() << "a release build does not check its fast paths";
  // As a guard does whose lock has been constructed anew in a forked child.
  expect_death("a PairLock::ReadGuard has outlived its lock", [] {
    internal::PairState state;
    const internal::PairState::Read read = state.begin_read();
    state.end_read(read);
    state.end_read(read);
  });
}

template <typename Lock>
class TsanDeathTest : public testing::Test {};
using Locks = testing::Types<Mutex, FairMutex, RecursiveMutex, RwLock>;
TYPED_TEST_SUITE(TsanDeathTest, Locks, );

// Each mistake ends in abort(), so that the tests do not depend on halt_on_error.
TYPED_TEST(TsanDeathTest, ReportsALockOrderInversion) {
#ifndef PARKLOT_INTERNAL_TSAN_ANNOTATIONS
  GTEST_SKIP() << "needs ThreadSanitizer, with parklot's annotations on";
#else
  expect_death("ThreadSanitizer: lock-order-inversion", [] {
    static TypeParam one;
    static TypeParam other;
    const auto nest = [](TypeParam& outer, TypeParam& inner) {
      const std::lock_guard first(outer);
      const std::lock_guard second(inner);
    };
    nest(one, other);
    nest(other, one);
    std::abort();
  });
#endif
}

TYPED_TEST(TsanDeathTest, ReportsAnUnguardedAccess) {
#ifndef PARKLOT_INTERNAL_UNDER_TSAN
  GTEST_SKIP() << "needs ThreadSanitizer";
#else
  expect_death("ThreadSanitizer: data race", [] {
    static TypeParam lock;
    static volatile long balance;
    // Relaxed, so that it puts the writes in sequence without ordering them.
    std::atomic<bool> written{false};
    std::thread careful([&] {
      {
        const std::lock_guard guard(lock);
        balance = 1;
      }
      written.store(true, std::memory_order_relaxed);
    });
    await([&] { return written.load(std::memory_order_relaxed); });
    balance = balance + 1;
    careful.join();
    std::abort();
  });
#endif
}

// A try cannot deadlock, and std::lock relies on that.
TYPED_TEST(TsanDeathTest, StaysSilentOnTriesInTheOppositeOrder) {
  static TypeParam one;
  static TypeParam other;
  {
    const std::lock_guard first(one);
    const std::lock_guard second(other);
  }
  const std::lock_guard first(other);
  EXPECT_TRUE(std::unique_lock(one, std::try_to_lock).owns_lock());
}

}  // namespace
}  // namespace parklot::test
