// The reads that glibc allows: nested ones, those that wait for another thread's, and those that
// end on another thread or by unlock().
#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/platform/internal/tsan.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

constexpr std::array kBothWays = {Way::kCounted, Way::kBySlot};

void on_another_thread(const std::function<void()>& body) { std::thread(body).join(); }

bool can_write(RwLock& lock) { return std::unique_lock(lock, std::try_to_lock).owns_lock(); }

// Calls `body` inside a read for which a writer is parked, by each way of reading and of writing.
void with_a_writer_waiting(const std::function<void(RwLock&)>& body) {
  for (const Way way : kBothWays) {
    for (int form = 0; form < 3; ++form) {
      shared_mutex lock;
      bool written = false;
      const Key readers = begin_read(lock, way);
      std::thread writer([&] {
        if (form == 0) lock.lock();
        ASSERT_TRUE(form != 1 || lock.try_lock_until(std::chrono::system_clock::now() + 1h));
        if (form == 2) lock.lock_upgrade();
        if (form == 2) lock.unlock_upgrade_and_lock();
        written = true;
        lock.unlock();
      });
      await_parked(readers, 1);
      body(lock);
      EXPECT_FALSE(written);
      lock.unlock_shared();
      writer.join();
      EXPECT_TRUE(written);
      EXPECT_TRUE(is_idle(lock));
    }
  }
}

// If each pass cost twice as much as the last, this would never end.
TEST(NestedReads, PassAWaitingWriterAnyNumberOfTimes) {
  with_a_writer_waiting([](RwLock& lock) {
    for (int i = 0; i < 2000; ++i) const std::shared_lock inner(lock);
  });
}

TEST(NestedReads, PassInTheirTimedAndTriedFormsToo) {
  with_a_writer_waiting([](RwLock& lock) {
    ASSERT_TRUE(std::shared_lock(lock, 1h).owns_lock());
    await([&] { return std::shared_lock(lock, std::try_to_lock).owns_lock(); });
  });
}

TEST(NestedReads, OfAnotherThreadPassAWriterThatWaitsForTheFirst) {
  with_a_writer_waiting([](RwLock& lock) {
    run_threads(3, [&](int) {
      for (int i = 0; i < 100; ++i) const std::shared_lock helping(lock);
    });
  });
}

TEST(NestedReads, DoNotStarveWriters) {
  shared_mutex lock;
  std::array<int, 2> pair{};
  std::atomic<bool> done = false;
  std::atomic<int> reads = 0;
  run_threads(3, [&](int i) {
    for (int round = 0; i == 0 && round < 50; ++round) {
      const int before = reads;
      await([&] { return reads != before; });
      const std::lock_guard writing(lock);
      for (int& half : pair) ++half;
    }
    if (i == 0) done = true;
    while (!done) {
      const std::shared_lock outer(lock);
      const int first = pair[0];
      ++reads;
      const std::shared_lock inner(lock);
      ASSERT_EQ(pair[1], first);
    }
  });
  EXPECT_TRUE(is_idle(lock));
}

// Before its nested read, each thread waits until another has begun an outer one, or for a
// millisecond. So whenever the writer shuts readers out, one of them is caught between the two.
TEST(NestedReads, ThatOverlapDoNotStarveAWriter) {
  shared_mutex lock;
  std::atomic<int> entries = 0;
  std::atomic<bool> done = false;
  run_threads(5, [&](int i) {
    for (int round = 0; i == 0 && round < 10; ++round) {
      const int before = entries;
      await([&] { return entries > before + 8; });
      const std::lock_guard writing(lock);
    }
    if (i == 0) done = true;
    while (!done) {
      const std::shared_lock outer(lock);
      const int entry = ++entries;
      const Deadline end = Deadline::after(1ms);
      await([&] { return entries > entry + 2 || end.expired(); });
      const std::shared_lock inner(lock);
    }
  });
  EXPECT_TRUE(is_idle(lock));
}

// Each read lasts until the next has begun, or for a millisecond. So the lock is never free unless
// the writer keeps new readers out for that long.
TEST(OverlappingReads, DoNotStarveAWriter) {
  shared_mutex lock;
  std::atomic<int> entries = 0;
  std::atomic<bool> done = false;
  run_threads(4, [&](int i) {
    if (i == 0) {
      await([&] { return entries > 6; });
      const std::lock_guard writing(lock);
      done = true;
    }
    while (!done) {
      const std::shared_lock reading(lock);
      const int entry = ++entries;
      const Deadline end = Deadline::after(1ms);
      await([&] { return entries != entry || end.expired(); });
    }
  });
  EXPECT_TRUE(is_idle(lock));
}

TEST(TravellingReads, EndOnAnotherThreadAndWakeTheWriter) {
  for (const Way way : kBothWays) {
    for (const bool writer_waits : {false, true}) {
      shared_mutex lock;
      const Key readers = begin_read(lock, way);
      std::thread writer;
      if (writer_waits) {
        writer = std::thread([&] { const std::lock_guard writing(lock); });
        await_parked(readers, 1);
      }
      on_another_thread([&] { lock.unlock_shared(); });
      if (writer_waits) writer.join();
      EXPECT_TRUE(is_idle(lock));
    }
  }
}

TEST(TravellingReads, LeaveEveryOtherReadInPlace) {
  shared_mutex lock;
  prime(lock);
  std::shared_lock moved(lock);
  std::shared_lock stays(lock);
  on_another_thread([&] { moved.unlock(); });
  EXPECT_FALSE(can_write(lock));
  stays.unlock();
  EXPECT_TRUE(can_write(lock));
}

// A slot that still named the address would be taken for a read of the next lock there.
TEST(TravellingReads, LeaveNothingForTheNextLockAtTheAddress) {
  shared_mutex lock;
  begin_read(lock, Way::kBySlot);
  on_another_thread([&] { lock.unlock_shared(); });
  std::construct_at(&lock);
  prime(lock);
  EXPECT_TRUE(can_write(lock));
}

// Two threads begin reads, and two others end them.
TEST(TravellingReads, KeepWritersOutWhileManyArePassedOn) {
#ifdef PARKLOT_INTERNAL_TSAN_ANNOTATIONS
  GTEST_SKIP() << "ThreadSanitizer counts each read as held until its own thread ends it";
#endif
  constexpr int kReads = 2000;
  shared_mutex lock;
  counting_semaphore<> room(3);
  counting_semaphore<> passed(0);
  std::atomic<int> inside = 0;
  std::atomic<int> ended = 0;
  run_threads(5, [&](int i) {
    for (int next = 0; i == 4 && next < 2 * kReads; next += 50) {
      await([&] { return ended >= next; });
      const std::lock_guard writing(lock);
      ASSERT_EQ(inside, 0);
    }
    for (int round = 0; i < 2 && round < kReads; ++round) {
      room.acquire();
      lock.lock_shared();
      ++inside;
      passed.release();
    }
    for (int round = 0; i / 2 == 1 && round < kReads; ++round, ++ended) {
      passed.acquire();
      --inside;
      lock.unlock_shared();
      room.release();
    }
  });
  EXPECT_TRUE(is_idle(lock));
}

TEST(Unlock, EndsOneReadAndLetsNoWriterInBesideAnother) {
  for (const Way first : kBothWays) {
    for (const Way second : kBothWays) {
      shared_mutex lock;
      begin_read(lock, first);
      on_another_thread([&] {
        begin_read(lock, second);
        lock.unlock();
      });
      EXPECT_FALSE(can_write(lock));
      lock.unlock();
      EXPECT_TRUE(is_idle(lock));
    }
  }
}

// The writer has set its bit in the word, and must not be taken for the caller.
TEST(Unlock, EndsAReadForWhichAWriterWaits) {
  with_a_writer_waiting([](RwLock& lock) {
    lock.lock_shared();
    lock.unlock();
    await_parked(count_key_of(lock), 1);
  });
}

}  // namespace
}  // namespace parklot::test
