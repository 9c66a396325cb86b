// pthread_cancel ends a condition wait, as it does with the standard library on glibc.
#include <pthread.h>

#include <chrono>
#include <functional>
#include <mutex>
#include <stop_token>
#include <thread>
#include <utility>

#include "gtest/gtest.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/heat.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

class Thread {
 public:
  explicit Thread(std::function<void()> body) : body_(std::move(body)) {
    const auto run = [](void* self) -> void* {
      static_cast<Thread*>(self)->body_();
      return nullptr;
    };
    EXPECT_EQ(pthread_create(&handle_, nullptr, run, this), 0);
  }

  void cancel() const { pthread_cancel(handle_); }

  [[nodiscard]] bool ends_by_cancellation() const {
    void* result = nullptr;
    pthread_join(handle_, &result);
    return result == PTHREAD_CANCELED;  // NOLINT(performance-no-int-to-ptr)
  }

 private:
  std::function<void()> body_;
  pthread_t handle_{};
};

template <typename Condition>
class Cancellation : public testing::Test {
 protected:
  void SetUp() override {
#if !defined(__GLIBC__) || defined(PARKLOT_PORTABLE)
    GTEST_SKIP() << "only with glibc and futexes is a wait a cancellation point";
#endif
  }
};
using Conditions = testing::Types<Condvar, CondvarAny>;
TYPED_TEST_SUITE(Cancellation, Conditions, );

struct ExpectsTheLock {
  Mutex* mutex;
  ~ExpectsTheLock() { EXPECT_TRUE(mutex->is_locked()); }
};

TYPED_TEST(Cancellation, EndsEveryKindOfWaitWithTheLockHeld) {
  Mutex mutex;
  TypeParam condition;
  const std::stop_source stop;
  for (int kind = 0; kind < 3; ++kind) {
    Thread waiter([&] {
      std::unique_lock lock(mutex);
      const ExpectsTheLock while_unwinding{&mutex};
      if (kind == 0) condition.wait(lock);
      if (kind == 1) condition.wait_for(lock, 1h);
      if (kind == 2) condition.wait(lock, stop.get_token(), [] { return false; });
    });
    await_parked(key_of(condition), 1);
    waiter.cancel();
    EXPECT_TRUE(waiter.ends_by_cancellation());
    EXPECT_FALSE(mutex.is_locked());
    EXPECT_FALSE(condition.notify_one());
    EXPECT_EQ(pins_on(mutex), 0U);
  }
}

TYPED_TEST(Cancellation, EndsAWaitThatWouldNotSleep) {
  Mutex mutex;
  TypeParam condition;
  Thread waiter([&] {
    std::unique_lock lock(mutex);
    pthread_cancel(pthread_self());
    condition.wait_for(lock, 0s);
  });
  EXPECT_TRUE(waiter.ends_by_cancellation());
  EXPECT_FALSE(mutex.is_locked());
}

TYPED_TEST(Cancellation, LeavesAThreadThatHasDisabledIt) {
  Mutex mutex;
  TypeParam condition;
  Thread waiter([&] {
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
    std::unique_lock lock(mutex);
    condition.wait(lock);
  });
  await_parked(key_of(condition), 1);
  waiter.cancel();
  EXPECT_TRUE(condition.notify_one());
  EXPECT_FALSE(waiter.ends_by_cancellation());
}

// Either the first waiter returns, or the notification reaches the second.
TYPED_TEST(Cancellation, LosesNoNotification) {
  for (int round = 0; round < 200; ++round) {
    Mutex mutex;
    TypeParam condition;
    bool first_has_returned = false;
    Thread first([&] {
      std::unique_lock lock(mutex);
      condition.wait(lock);
      first_has_returned = true;
    });
    await_parked(key_of(condition), 1);
    std::thread second([&] {
      std::unique_lock lock(mutex);
      condition.wait(lock);
    });
    await_parked(key_of(condition), 2);
    {
      const std::lock_guard lock(mutex);
      // Only under a hot flag is a waiter moved to the mutex's queue, with a pin to give back.
      if (round % 4 < 2) const internal::HeatPin as_if_contended(&mutex);
      if (round % 2 == 0) first.cancel();
      condition.notify_one();
      if (round % 2 != 0) first.cancel();
    }
    static_cast<void>(first.ends_by_cancellation());
    if (first_has_returned) condition.notify_one();
    second.join();
    ASSERT_EQ(pins_on(mutex), 0U);
  }
}

}  // namespace
}  // namespace parklot::test
