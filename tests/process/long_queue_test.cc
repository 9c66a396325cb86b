// An operation that concerns one waiter does not walk the queue. To show that without a clock, a
// waiter in the middle of the queue lies in memory that cannot be read.
#include <sys/mman.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <mutex>
#include <new>
#include <stop_token>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using internal::Waiter;

// Queues many waiters that have no threads.
class Crowd {
 public:
  explicit Crowd(Key key) : key_(key), front_(200), back_(200) {
    for (Waiter& waiter : front_) join(waiter);
    join(*new (page_) Waiter);
    for (Waiter& waiter : back_) join(waiter);
  }
  Crowd(const Crowd&) = delete;
  Crowd& operator=(const Crowd&) = delete;

  ~Crowd() {
    mprotect(page_, sizeof(Waiter), PROT_READ | PROT_WRITE);
    for (Waiter& waiter : front_) leave(waiter);
    leave(*static_cast<Waiter*>(page_));
    for (Waiter& waiter : back_) leave(waiter);
    munmap(page_, sizeof(Waiter));
  }

  static constexpr std::size_t kSize = 401;

  void hide_the_middle() { ASSERT_EQ(mprotect(page_, sizeof(Waiter), PROT_NONE), 0); }

 private:
  void join(Waiter& waiter) const {
    waiter.key = key_;
    waiter.bucket.store(internal::bucket_of(key_.address()));
    internal::lot::enqueue(waiter, [] { return true; }, /*at_front=*/false);
  }

  static void leave(Waiter& waiter) {
    internal::lot::withdraw(waiter, [](const void*, bool) {});
  }

  Key key_;
  std::vector<Waiter> front_;
  std::vector<Waiter> back_;
  void* page_ =
      mmap(nullptr, sizeof(Waiter), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
};

template <typename Condition>
void stop_behind_a_crowd() {
  Mutex mutex;
  Condition condition;
  Crowd crowd(key_of(condition));
  std::jthread waiter([&](const std::stop_token& stop) {
    std::unique_lock lock(mutex);
    condition.wait(lock, stop, [] { return false; });
  });
  await_parked(key_of(condition), Crowd::kSize + 1);
  crowd.hide_the_middle();
  waiter.request_stop();
  waiter.join();
}

TEST(LongQueue, IsNotWalkedByAStopOnACondvar) { stop_behind_a_crowd<Condvar>(); }

TEST(LongQueue, IsNotWalkedByAStopOnACondvarAny) { stop_behind_a_crowd<CondvarAny>(); }

TEST(LongQueue, IsNotWalkedByAHandOffThatNobodyWantsAnyMore) {
  Mutex mutex;
  Crowd crowd(key_of(mutex));
  mutex.lock();
  // kLocked, kParked and kHandOff, as a starving waiter leaves them when it times out.
  std::uint8_t state = 0;
  std::memcpy(&state, static_cast<void*>(&mutex), sizeof state);
  state |= 7U;
  std::memcpy(static_cast<void*>(&mutex), &state, sizeof state);
  crowd.hide_the_middle();
  mutex.unlock_fair();
  EXPECT_TRUE(mutex.is_locked());
}

// Two threads queue ahead of the crowd, and the first then gets the lock.
template <typename Lock>
void unlock_ahead_of_a_crowd(void (Lock::*unlock)()) {
  Lock lock;
  std::atomic<bool> has_entered = false;
  std::atomic<bool> may_leave = false;
  lock.lock();
  std::vector<std::jthread> threads;
  while (threads.size() != 2) {
    threads.emplace_back([&] {
      const std::lock_guard guard(lock);
      has_entered = true;
      await([&] { return may_leave.load(); });
    });
    await_parked(key_of(lock), threads.size());
  }
  {
    Crowd crowd(key_of(lock));
    crowd.hide_the_middle();
    (lock.*unlock)();
    await([&] { return has_entered.load(); });
  }
  may_leave = true;
}

TEST(LongQueue, OfWritersIsNotWalkedByAnUnlock) {
  unlock_ahead_of_a_crowd<RwLock>(&RwLock::unlock);
  unlock_ahead_of_a_crowd<RwLock>(&RwLock::unlock_fair);
}

TEST(LongQueue, OfAnyOtherLockIsNotWalkedByAnUnlock) {
  unlock_ahead_of_a_crowd<Mutex>(&Mutex::unlock);
  unlock_ahead_of_a_crowd<Mutex>(&Mutex::unlock_fair);
  unlock_ahead_of_a_crowd<FairMutex>(&FairMutex::unlock);
  unlock_ahead_of_a_crowd<LockedWord>(&LockedWord::unlock);
  unlock_ahead_of_a_crowd<OnePermit>(&OnePermit::unlock);
}

}  // namespace
}  // namespace parklot::test
