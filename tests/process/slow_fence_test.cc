// The process-wide fence is given up where it is slow, and only there. The linker gives parklot
// this file's clock, which moves only when told to, so each fence takes as long as the test says.
#include <gtest/gtest.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <mutex>
#include <thread>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/process_fence.h"
#include "parklot/platform/internal/os.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {

using internal::Nanos;
using internal::tuning::kMilli;

namespace {

constinit std::atomic<Nanos> now = 1'000 * kMilli;
constinit std::atomic<Nanos> fence_takes = 0;
constinit std::atomic<int> fences = 0;

}  // namespace

Nanos pretended_now() noexcept __asm__("__wrap__ZN7parklot8internal10steady_nowEv");
bool timed_fence() noexcept __asm__("__wrap__ZN7parklot8internal13process_fenceEv");
bool real_fence() noexcept __asm__("__real__ZN7parklot8internal13process_fenceEv");

Nanos pretended_now() noexcept { return now; }

bool timed_fence() noexcept {
  ++fences;
  now += fence_takes;
  return real_fence();
}

namespace {

constexpr Nanos kQuick = kMilli / 100;
constexpr Nanos kSlow = 8 * kMilli;

// Lets the lock fall quiet, and then has a thread park on it. That takes a fence, unless the fence
// has been given up.
void wait_after_a_pause(Nanos fence_time) {
  static constinit Mutex mutex;
  now += 1'000 * kMilli;
  for (int i = 0; i < 1'000; ++i) const std::lock_guard guard(mutex);
  require(internal::HeatFlag(&mutex).is_cold() == process_fence_enabled(),
          "a quiet flag to cool if, and only if, the fence is in use");
  fence_takes = fence_time;
  mutex.lock();
  std::thread waiter([] { const std::lock_guard guard(mutex); });
  await_parked({&mutex, internal::KeyKind::kMutex}, 1);
  mutex.unlock();
  waiter.join();
}

// Giving up is for good, so each case has a child of its own.
class SlowFenceDeathTest : public testing::Test {
 protected:
  void SetUp() override {
    if (!process_fence_enabled()) GTEST_SKIP() << "the process-wide fence is missing or off";
  }

  static void expect_success(void (*body)()) {
    const auto run = [body] {
      alarm(kPatienceSeconds);
      body();
      _exit(0);
    };
    EXPECT_EXIT(run(), testing::ExitedWithCode(0), "");
  }
};

TEST_F(SlowFenceDeathTest, IsGivenUp) {
  expect_success([] {
    for (int i = 0; i < 100; ++i) wait_after_a_pause(kSlow);
    require(!process_fence_enabled() && fences <= 20, "the fences to stop soon");
    for (const Mutex& mutex : std::array<Mutex, 4096>{}) {
      require(!internal::HeatFlag(&mutex).is_cold(), "every flag to be hot");
    }
  });
}

TEST_F(SlowFenceDeathTest, IsGivenUpDespiteAQuickPastAndSomeQuickOnes) {
  expect_success([] {
    for (int i = 0; i < 100; ++i) wait_after_a_pause(kQuick);
    for (int i = 0; i < 50; ++i) wait_after_a_pause(i % 5 == 0 ? kQuick : kSlow);
    require(!process_fence_enabled(), "the fence to be off");
  });
}

TEST_F(SlowFenceDeathTest, IsKeptIfTheFirstTakesAnAge) {
  expect_success([] {
    wait_after_a_pause(60'000 * kMilli);
    for (int i = 0; i < 10; ++i) wait_after_a_pause(kQuick);
    require(process_fence_enabled() && fences == 11, "the fences to go on");
  });
}

TEST_F(SlowFenceDeathTest, IsKeptIfAThirdArePreemptedInRunsOfTen) {
  expect_success([] {
    for (int i = 0; i < 150; ++i) wait_after_a_pause(i % 30 < 10 ? 100 * kMilli : kQuick);
    require(process_fence_enabled() && fences == 150, "the fences to go on");
  });
}

}  // namespace
}  // namespace parklot::test
