// A wake looks only at the front of its queue, so that serving a long one takes linear time.
#include <sys/mman.h>

#include <atomic>
#include <cstddef>
#include <memory>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/waiter.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

// A waiter in the middle of the queue lies on a page that cannot be read, and any walk crashes.
template <typename Lock>
void expect_no_walk(void (Lock::*unlock)()) {
  using internal::Waiter;
  constexpr std::size_t kAhead = 3;
  Lock lock;
  const Key key = key_of(lock);
  std::atomic<bool> has_entered = false;
  std::atomic<bool> may_leave = false;
  std::vector<std::jthread> threads;
  const auto queue_until = [&](std::size_t length) {
    for (std::size_t queued = parked_on(key); queued != length;) {
      threads.emplace_back([&] {
        lock.lock();
        has_entered = true;
        await([&] { return may_leave.load(); });
        lock.unlock();
      });
      await_parked(key, ++queued);
    }
  };

  void* page =
      mmap(nullptr, sizeof(Waiter), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ASSERT_NE(page, MAP_FAILED);
  Waiter& hidden = *std::construct_at(static_cast<Waiter*>(page));
  lock.lock();
  queue_until(kAhead);
  internal::lot::change_key(hidden, key);
  internal::lot::enqueue(hidden, [] { return true; }, /*at_front=*/false);
  queue_until(kAhead + 2);

  ASSERT_EQ(mprotect(page, sizeof(Waiter), PROT_NONE), 0);
  (lock.*unlock)();
  await([&] { return has_entered.load(); });
  ASSERT_EQ(mprotect(page, sizeof(Waiter), PROT_READ | PROT_WRITE), 0);
  EXPECT_TRUE(internal::lot::withdraw(hidden, [](const void*, bool) {}));
  munmap(page, sizeof(Waiter));
  may_leave = true;
}

TEST(LongQueue, OfWritersIsNotWalked) {
  expect_no_walk<RwLock>(&RwLock::unlock);
  expect_no_walk<RwLock>(&RwLock::unlock_fair);
}

TEST(LongQueue, OfAMutexIsNotWalked) {
  expect_no_walk<Mutex>(&Mutex::unlock);
  expect_no_walk<Mutex>(&Mutex::unlock_fair);
  expect_no_walk<FairMutex>(&FairMutex::unlock);
  expect_no_walk<LockedWord>(&LockedWord::unlock);
}

TEST(LongQueue, OfASemaphoreIsNotWalked) { expect_no_walk<OnePermit>(&OnePermit::unlock); }

}  // namespace
}  // namespace parklot::test
