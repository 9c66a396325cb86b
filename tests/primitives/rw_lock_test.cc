// RwLock's modes, queues and guards. rw_lock_elision_test.cc has the reads that write nothing, and
// rw_lock_reads_test.cc those that nest or change threads.
#include "parklot/primitives/rw_lock.h"

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/scoped_lock.h"
#include "parklot/primitives/std.h"
#include "parklot/primitives/upgrade_lock.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;
using std::chrono::steady_clock;
using Call = void (RwLock::*)() noexcept;

// One type of thread body keeps the file quick to compile.
using Body = std::function<void()>;
std::thread start(Body body) { return std::thread(std::move(body)); }
void run_many(int count, const std::function<void(int)>& body) { run_threads(count, body); }

struct Mode {
  char letter;
  Call lock;
  Call unlock;
  bool (RwLock::*attempt)() noexcept;
  bool (RwLock::*attempt_for)(const nanoseconds&) noexcept;
  bool (RwLock::*attempt_until)(const Deadline&) noexcept;
};

using L = RwLock;
constexpr Mode kRead{'r',
                     &L::lock_shared,
                     &L::unlock_shared,
                     &L::try_lock_shared,
                     &L::try_lock_shared_for,
                     &L::try_lock_shared_until};
constexpr Mode kAgain{'a',
                      &L::lock_shared_recursive,
                      &L::unlock_shared,
                      &L::try_lock_shared_recursive,
                      &L::try_lock_shared_recursive_for,
                      &L::try_lock_shared_recursive_until};
constexpr Mode kUpgrade{'u',
                        &L::lock_upgrade,
                        &L::unlock_upgrade,
                        &L::try_lock_upgrade,
                        &L::try_lock_upgrade_for,
                        &L::try_lock_upgrade_until};
constexpr Mode kWrite{'w',          &L::lock,         &L::unlock,
                      &L::try_lock, &L::try_lock_for, &L::try_lock_until};
constexpr std::array kModes = {kRead, kAgain, kUpgrade, kWrite};
constexpr std::array kWays = {Way::kCounted, Way::kBySlot};

std::size_t parked_at_gate(const RwLock& lock) {
  return parked_on(key_of(lock)) + parked_on(read_key_of(lock));
}

void pass(RwLock& lock, const Mode& mode) {
  (lock.*mode.lock)();
  (lock.*mode.unlock)();
}

// The letters of the modes that another thread can take. The try and timed forms must agree.
std::string open_modes(RwLock& lock) {
  std::string open;
  start([&] {
    for (const Mode& mode : kModes) {
      const auto leave = [&](bool locked) {
        if (locked) (lock.*mode.unlock)();
        return locked;
      };
      const bool is_open = leave((lock.*mode.attempt)());
      if (is_open) open += mode.letter;
      for (const nanoseconds span : {0us, 300us}) {
        const auto end = steady_clock::now() + span;
        EXPECT_EQ(leave((lock.*mode.attempt_for)(span)), is_open) << mode.letter;
        EXPECT_TRUE(is_open || steady_clock::now() >= end) << mode.letter;
        EXPECT_EQ(leave((lock.*mode.attempt_until)(Deadline::after(span))), is_open) << mode.letter;
      }
    }
  }).join();
  return open;
}

TEST(RwLock, EachModeExcludesWhatItShould) {
  RwLock lock;
  for (const Mode& mode : kModes) {
    const char* open = mode.letter == 'w' ? "" : (mode.letter == 'u' ? "ra" : "rau");
    for (int form = 0; form < 4; ++form) {
      SCOPED_TRACE(std::string(1, mode.letter) + std::to_string(form));
      if (form == 0) (lock.*mode.lock)();
      ASSERT_TRUE(form != 1 || (lock.*mode.attempt)());
      ASSERT_TRUE(form != 2 || (lock.*mode.attempt_for)(1h));
      ASSERT_TRUE(form != 3 || (lock.*mode.attempt_until)(Deadline::never()));
      EXPECT_EQ(open_modes(lock), open);
      EXPECT_TRUE(lock.is_locked());
      EXPECT_EQ(lock.is_locked_exclusive(), mode.letter == 'w');
      (lock.*mode.unlock)();
      EXPECT_TRUE(is_idle(lock));
    }
  }
  EXPECT_EQ(open_modes(lock), "rauw");
}

TEST(RwLock, EveryFormThatWaitsGetsInAfterAWriter) {
  for (const Call unlock : {&L::unlock, &L::unlock_fair}) {
    RwLock lock;
    int value = 0;
    lock.lock();
    std::thread waiters = start([&] {
      run_many(12, [&](int i) {
        const Mode& mode = kModes[static_cast<std::size_t>(i % 4)];
        if (i / 4 == 0) (lock.*mode.lock)();
        EXPECT_TRUE(i / 4 != 1 || (lock.*mode.attempt_for)(nanoseconds::max()));
        EXPECT_TRUE(i / 4 != 2 || (lock.*mode.attempt_until)(Deadline::after(1h)));
        EXPECT_EQ(value, 1);
        (lock.*mode.unlock)();
      });
    });
    await_parked(key_of(lock), 6);
    await_parked(read_key_of(lock), 6);
    value = 1;
    (lock.*unlock)();
    waiters.join();
    EXPECT_TRUE(is_idle(lock));
  }
}

TEST(RwLock, ChangesOfModeLetNoWaitingWriterIn) {
  for (const bool by_upgrade_mode : {false, true}) {
    RwLock lock;
    bool written = false;
    lock.lock_upgrade();
    std::thread writer = start([&] {
      const std::lock_guard guard(lock);
      written = true;
    });
    await_parked(key_of(lock), 1);
    const auto expect_written_then_downgrade = [&] {
      EXPECT_EQ(open_modes(lock), "");
      lock.unlock_and_lock_upgrade();
      EXPECT_EQ(open_modes(lock), "ra");
    };
    ASSERT_TRUE(lock.try_unlock_upgrade_and_lock());
    expect_written_then_downgrade();
    ASSERT_TRUE(lock.try_unlock_upgrade_and_lock_for(0s));
    expect_written_then_downgrade();
    ASSERT_TRUE(lock.try_unlock_upgrade_and_lock_until(steady_clock::now()));
    expect_written_then_downgrade();
    if (by_upgrade_mode) {
      lock.unlock_upgrade_and_lock_shared();
    } else {
      lock.unlock_upgrade_and_lock();
      lock.unlock_and_lock_shared();
    }
    await_parked(count_key_of(lock), 1);
    EXPECT_FALSE(written);
    lock.unlock_shared();
    writer.join();
    EXPECT_TRUE(written);
    EXPECT_TRUE(is_idle(lock));
  }
}

TEST(RwLock, ADowngradeLetsParkedReadersIn) {
  for (const auto& [downgrade, unlock] :
       {std::pair<Call, Call>{&L::unlock_and_lock_shared, &L::unlock_shared},
        {&L::unlock_and_lock_upgrade, &L::unlock_upgrade}}) {
    RwLock lock;
    lock.lock();
    std::thread readers = start([&] { run_many(3, [&](int) { pass(lock, kRead); }); });
    await_parked(read_key_of(lock), 3);
    (lock.*downgrade)();
    readers.join();
    (lock.*unlock)();
    EXPECT_TRUE(is_idle(lock));
  }
}

TEST(RwLock, AWaitingUpgraderBlocksNoReader) {
  RwLock lock;
  lock.lock_upgrade();
  std::thread second = start([&] { pass(lock, kUpgrade); });
  await_parked(key_of(lock), 1);
  start([&] { pass(lock, kRead); }).join();
  EXPECT_EQ(open_modes(lock), "ra");
  lock.unlock_upgrade();
  second.join();
}

// A writer and an upgrade wait for readers in the same way.
bool write_until(RwLock& lock, bool upgrades, const Deadline& deadline) {
  if (!upgrades) return lock.try_lock_until(deadline);
  lock.lock_upgrade();
  if (lock.try_unlock_upgrade_and_lock_until(deadline)) return true;
  lock.unlock_upgrade();
  return false;
}

TEST(RwLock, ARecursiveReadLetsAnotherThreadsPassAParkedWriter) {
  RwLock lock;
  prime(lock);
  lock.lock_shared_recursive();
  std::thread writer = start([&] { const std::lock_guard guard(lock); });
  await_parked(count_key_of(lock), 1);
  start([&] {
    lock.lock_shared_recursive();
    lock.unlock_shared();
  }).join();
  lock.unlock_shared();
  writer.join();
  EXPECT_TRUE(is_idle(lock));
}

TEST(RwLock, AParkedWriterNeverStopsARecursiveRead) {
  for (const Way way : kWays) {
    for (const bool upgrades : {false, true}) {
      RwLock lock;
      bool written = false;
      const Key readers = begin_read(lock, way);
      std::thread writer = start([&] {
        ASSERT_TRUE(write_until(lock, upgrades, Deadline::never()));
        written = true;
        lock.unlock();
      });
      await_parked(readers, 1);
      EXPECT_FALSE(lock.is_locked_exclusive());

      lock.lock_shared_recursive();
      ASSERT_TRUE(lock.try_lock_shared_recursive());
      ASSERT_TRUE(lock.try_lock_shared_recursive_for(0s));
      ASSERT_TRUE(lock.try_lock_shared_recursive_until(steady_clock::now()));
      for (int i = 0; i < 4; ++i) lock.unlock_shared();
      await_parked(count_key_of(lock), 1);
      EXPECT_FALSE(written);
      lock.unlock_shared();
      writer.join();
      EXPECT_TRUE(written);
      EXPECT_TRUE(is_idle(lock));
    }
  }
}

TEST(RwLock, AWriterThatGivesUpOnReadersStrandsNobody) {
  for (const Way way : kWays) {
    for (const bool upgrades : {false, true}) {
      RwLock lock;
      const Key readers = begin_read(lock, way);
      const Deadline soon = Deadline::at(JumpingClock::now() + 1ms);
      std::thread writer = start([&] {
        EXPECT_FALSE(write_until(lock, upgrades, soon));
        EXPECT_TRUE(soon.expired());
      });
      await_parked(readers, 1);
      std::thread others =
          start([&] { run_many(4, [&](int i) { pass(lock, i < 2 ? kRead : kUpgrade); }); });
      // The readers are queued or have been let past, as the writer's phase happens to be.
      await_parked(key_of(lock), 2);
      JumpingClock::jump(1ms);
      writer.join();
      others.join();
      lock.unlock_shared();
      EXPECT_TRUE(is_idle(lock));
    }
  }
}

TEST(RwLock, AFailedUpgradeLeavesTheUpgraderAndFreesTheReaders) {
  for (const Way way : kWays) {
    RwLock lock;
    const Key readers = begin_read(lock, way);
    const Deadline soon = Deadline::at(JumpingClock::now() + 1ms);
    std::atomic<bool> tried = false;
    std::atomic<bool> may_leave = false;
    std::thread upgrader = start([&] {
      UpgradeLock guard(lock);
      EXPECT_FALSE(guard.try_upgrade());
      EXPECT_FALSE(guard.try_upgrade_for(300us));
      tried = true;
      EXPECT_FALSE(guard.try_upgrade_until(soon));
      EXPECT_FALSE(guard.is_upgraded());
      await([&] { return may_leave.load(); });
    });
    await([&] { return tried.load(); });
    await_parked(readers, 1);
    std::atomic<bool> is_queued = false;
    std::thread reader = start([&] {
      while (!is_queued) pass(lock, kRead);
    });
    await_parked(read_key_of(lock), 1);
    is_queued = true;
    JumpingClock::jump(1ms);
    reader.join();
    await([&] { return (word_of(lock) & internal::RwWord::kUpgrader) != 0; });
    lock.unlock_shared();
    EXPECT_EQ(open_modes(lock), "ra");
    may_leave = true;
    upgrader.join();
    EXPECT_TRUE(is_idle(lock));
  }
}

TEST(RwLock, UnlockFairAdmitsTheReadersAndThenTheFirstWriter) {
  RwLock lock;
  std::atomic<int> reads = 0;
  std::atomic<bool> may_leave = false;
  std::string writers;
  std::vector<std::thread> threads;
  lock.lock();
  for (const char name : {'1', 'r', '2', 'r'}) {
    threads.push_back(start([&, name] {
      if (name == 'r') {
        const std::shared_lock guard(lock);
        ++reads;
        await([&] { return may_leave.load(); });
      } else {
        const std::lock_guard guard(lock);
        EXPECT_EQ(reads, 2);
        writers += name;
      }
    }));
    await([&] { return parked_at_gate(lock) == threads.size(); });
  }
  lock.unlock_fair();
  EXPECT_EQ(counted_readers(lock), 2U);
  EXPECT_FALSE(lock.try_lock_upgrade());
  may_leave = true;
  for (std::thread& thread : threads) thread.join();
  EXPECT_EQ(writers, "12");
}

// Three threads take the lock in turn, each leaving only when the next is inside or waiting.
void expect_to_get_past(const Mode& crowd, const Mode& newcomer) {
  RwLock lock;
  std::atomic<int> entries = 0;
  std::atomic<bool> done = false;
  run_many(4, [&](int i) {
    if (i == 0) {
      await([&] { return entries > 6; });
      pass(lock, newcomer);
      done = true;
    }
    while (!done) {
      (lock.*crowd.lock)();
      const int entry = ++entries;
      await([&] { return entries != entry || parked_at_gate(lock) != 0 || done; });
      (lock.*crowd.unlock)();
    }
  });
  EXPECT_TRUE(is_idle(lock));
}

TEST(RwLock, NobodyStarves) {
  expect_to_get_past(kRead, kWrite);
  expect_to_get_past(kWrite, kRead);
  expect_to_get_past(kWrite, kWrite);
  expect_to_get_past(kWrite, kUpgrade);
  expect_to_get_past(kUpgrade, kWrite);
}

TEST(RwLock, ShortTimeoutsRaceShortReads) {
  RwLock lock;
  std::array<int, 2> pair{};
  std::atomic<int> writes = 0;
  std::atomic<int> writers = 2;
  run_many(4, [&](int i) {
    if (i < 2) {
      for (int round = 0; round < 1000; ++round) {
        if (!write_until(lock, round % 4 == 0, Deadline::after(1us * (1 + round % 100)))) continue;
        for (int& half : pair) ++half;
        writes.fetch_add(1, std::memory_order_relaxed);
        lock.unlock();
      }
      --writers;
    }
    while (writers.load(std::memory_order_relaxed) != 0) {
      const std::shared_lock guard(lock);
      ASSERT_EQ(pair[0], pair[1]);
    }
  });
  EXPECT_EQ(pair[0], writes);
  EXPECT_TRUE(is_idle(lock));
}

// The sanitizers report a late touch.
TEST(RwLock, TheNextHolderMayFreeIt) {
  for (int round = 0; round < 120; ++round) {
    auto* lock = new RwLock;
    const int kind = round % 5;
    const Mode& mode = kind < 2 ? kRead : (kind == 2 ? kUpgrade : kWrite);
    Key queue = key_of(*lock);
    if (kind < 2) {
      queue = begin_read(*lock, kind == 0 ? Way::kCounted : Way::kBySlot);
    } else {
      (lock->*mode.lock)();
    }
    std::thread last = start([lock] {
      pass(*lock, kWrite);
      delete lock;
    });
    if (round % 2 == 0) await_parked(queue, 1);
    (lock->*(kind == 4 ? &L::unlock_fair : mode.unlock))();
    last.join();
  }
}

TEST(UpgradeLock, ReleasesWhicheverModeItIsIn) {
  RwLock lock;
  {
    UpgradeLock guard(lock);
    guard.downgrade();
    EXPECT_EQ(open_modes(lock), "ra");
    guard.upgrade();
    guard.upgrade();
    EXPECT_TRUE(guard.try_upgrade() && guard.try_upgrade_for(0s) && guard.is_upgraded());
    EXPECT_EQ(open_modes(lock), "");
    guard.downgrade();
    EXPECT_FALSE(guard.is_upgraded());
    EXPECT_EQ(open_modes(lock), "ra");
  }
  EXPECT_TRUE(is_idle(lock));
  EXPECT_TRUE(UpgradeLock(lock).try_upgrade());
  EXPECT_TRUE(UpgradeLock(lock).try_upgrade_for(1h));
  EXPECT_TRUE(is_idle(lock));
}

TEST(SharedScopedLock, SharesAndCanWait) {
  RwLock lock;
  CondvarAny changed;
  bool ready = false;
  std::thread writer;
  {
    SharedScopedLock guard(lock);
    EXPECT_EQ(open_modes(lock), "rau");
    writer = start([&] {
      const ScopedLock writing(lock);
      ready = true;
      changed.notify_one();
    });
    changed.wait(guard, [&] { return ready; });
    writer.join();
    EXPECT_EQ(open_modes(lock), "rau");
  }
  EXPECT_TRUE(is_idle(lock));
}

TEST(GuardedRwLock, ReadsShareAndWritesExclude) {
  Guarded<int, RwLock> value(1);
  static_assert(std::is_same_v<decltype(*value.read()), const int&>);
  const auto count_reads = [&] {
    return value.try_read().owns_lock() + value.try_read_for(100us).owns_lock() +
           value.try_read_until(steady_clock::now()).owns_lock();
  };
  auto reading = value.read();
  const RwLock& lock = *reading.mutex();
  start([&] {
    EXPECT_EQ(count_reads(), 3);
    EXPECT_FALSE(value.try_write());
  }).join();
  auto moved = std::move(reading);
  EXPECT_EQ(*moved, 1);
  moved.reset();

  auto writing = value.write();
  *writing = 2;
  start([&] { EXPECT_EQ(count_reads(), 0); }).join();
  writing.reset();
  EXPECT_EQ(*value.read(), 2);
  EXPECT_TRUE(value.try_write());
  EXPECT_TRUE(is_idle(lock));
}

TEST(GuardedRwLock, BothGuardsWaitOnACondvarAny) {
  Guarded<int, RwLock> value;
  CondvarAny changed;
  std::thread waiters = start([&] {
    run_many(3, [&](int i) {
      if (i == 0) {
        auto guard = value.write();
        changed.wait(guard, [&] { return *guard == 1; });
        EXPECT_TRUE(guard.mutex()->is_locked_exclusive());
        *guard = 2;
        changed.notify_all();
      } else {
        auto guard = value.read();
        changed.wait(guard, [&] { return *guard == 2; });
        EXPECT_FALSE(guard.mutex()->is_locked_exclusive());
      }
    });
  });
  await_parked({&changed, internal::KeyKind::kCondvarAny}, 3);
  *value.write() = 1;
  changed.notify_all();
  waiters.join();
  EXPECT_EQ(*value.try_write(), 2);
}

TEST(StdNames, SharedMutexesWorkWithTheStandardsGuards) {
  static_assert(!std::is_same_v<shared_mutex, shared_timed_mutex>);
  shared_mutex plain;
  shared_timed_mutex timed;
  {
    shared_lock<shared_mutex> reading(plain, defer_lock);
    unique_lock<shared_timed_mutex> writing(timed, defer_lock);
    std::lock(reading, writing);
    EXPECT_EQ(open_modes(plain), "rau");
    EXPECT_EQ(open_modes(timed), "");
  }
  EXPECT_TRUE(shared_lock<shared_timed_mutex>(timed, 1ms).owns_lock());
  EXPECT_TRUE(is_idle(plain) && is_idle(timed));
}

TEST(StdNames, UnlockEndsAReadOfASharedTimedMutex) {
  for (const Way way : kWays) {
    shared_timed_mutex lock;
    const Key readers = begin_read(lock, way);
    std::thread writer = start([&] { const std::lock_guard guard(lock); });
    await_parked(readers, 1);
    lock.unlock();
    writer.join();
    EXPECT_TRUE(is_idle(lock));
  }
}

}  // namespace
}  // namespace parklot::test
