// Without membarrier parklot is slower, never wrong. Each case runs in a child of its own, under a
// seccomp filter that refuses the call or kills on it.
#include <gtest/gtest.h>
#include <linux/seccomp.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <mutex>
#include <thread>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/process_fence.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/process/block.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/support/seccomp.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {
namespace {

constexpr std::uint32_t kRefuse = SECCOMP_RET_ERRNO | EPERM;
constexpr std::uint32_t kKill = SECCOMP_RET_KILL_PROCESS;

void filter_membarrier(std::uint32_t action) {
  require(filter_system_call(SYS_membarrier, action), "to install a seccomp filter");
}

// Threads count under a lock before, during and after `change`. Then every wait must work, with
// the fence off and no unlock by store.
void contend_through(absl::FunctionRef<void()> change) {
  alarm(kPatienceSeconds);
  constexpr int kThreads = 4;
  Mutex mutex;
  long count = 0;
  std::atomic<long> turns = 0;
  std::atomic<bool> done = false;
  const auto await_turns = [&] {
    const long goal = turns + 20'000;
    await([&] { return turns >= goal; });
  };
  run_threads(kThreads + 1, [&](int index) {
    if (index == kThreads) {
      await_turns();
      change();
      await_turns();
      done = true;
    }
    while (!done) {
      {
        const std::lock_guard guard(mutex);
        ++count;
      }
      ++turns;
    }
  });
  require(count == turns && !mutex.is_locked(), "an exact count and a free lock");

  block_and_release_every_wait();
  require(!process_fence_enabled(), "the fence to be off");
  for (Mutex& quiet : std::array<Mutex, 4096>{}) {
    const std::lock_guard guard(quiet);
    require(!internal::HeatFlag(&quiet).is_cold(), "every flag to stay hot");
  }
}

// Parks on a lock whose flag is cold, which takes a fence.
void park_on_a_cold_lock() {
  for (Mutex& mutex : std::array<Mutex, 256>{}) {
    if (!internal::HeatFlag(&mutex).is_cold()) continue;
    mutex.lock();
    std::thread waiter([&] {
      errno = EDOM;
      const std::lock_guard guard(mutex);
      require(errno == EDOM, "errno to be kept");
    });
    await_parked({&mutex, internal::KeyKind::kMutex}, 1);
    mutex.unlock();
    waiter.join();
    return;
  }
  require(!process_fence_enabled(), "a cold flag");
}

constexpr const char* kRestarted = "PARKLOT_TEST_RESTARTED";

// Starts this program again under the filter, which is then in force while parklot is loaded.
void restart(std::uint32_t action, const char* setting) {
  filter_membarrier(action);
  // NOLINTBEGIN(concurrency-mt-unsafe): a forked child has one thread.
  setenv("PARKLOT_PROCESS_FENCE", setting, 1);
  setenv(kRestarted, "1", 1);
  // NOLINTEND(concurrency-mt-unsafe)
  execl("/proc/self/exe", "fence_test", nullptr);
}

[[gnu::constructor]] void run_if_restarted() {
  if (std::getenv(kRestarted) == nullptr) return;  // NOLINT(concurrency-mt-unsafe): before main.
  require(!process_fence_enabled(), "the fence to be off from the start");
  contend_through(disable_process_fence);
  _exit(0);
}

class FenceDeathTest : public testing::Test {
 protected:
  void SetUp() override {
    if (!has_seccomp_filters()) {
      GTEST_SKIP() << "this system has no seccomp filters";
    }
    if (!process_fence_enabled()) GTEST_SKIP() << "membarrier is already off or refused here";
  }

  static void change_and_exit(absl::FunctionRef<void()> change) {
    contend_through(change);
    _exit(0);
  }

  static void refuse() {
    filter_membarrier(kRefuse);
    park_on_a_cold_lock();
  }

  static void disable_and_forbid() {
    disable_process_fence();
    filter_membarrier(kKill);
  }

  static void forbid() {
    filter_membarrier(kKill);
    park_on_a_cold_lock();
  }
};

TEST_F(FenceDeathTest, RefusedFromTheStart) {
  EXPECT_EXIT(restart(kRefuse, "1"), testing::ExitedWithCode(0), "");
}

TEST_F(FenceDeathTest, RefusedInMidContention) {
  EXPECT_EXIT(change_and_exit(refuse), testing::ExitedWithCode(0), "");
}

TEST_F(FenceDeathTest, NeverCalledIfTheEnvironmentSaysSo) {
  EXPECT_EXIT(restart(kKill, "0"), testing::ExitedWithCode(0), "");
}

TEST_F(FenceDeathTest, AnUnknownSettingIsReportedAndMeansOff) {
  EXPECT_EXIT(restart(kKill, "no"), testing::ExitedWithCode(0), "must be 0 or 1");
}

TEST_F(FenceDeathTest, NeverCalledOnceDisabledInMidContention) {
  EXPECT_EXIT(change_and_exit(disable_and_forbid), testing::ExitedWithCode(0), "");
}

// Shows that the filter of the tests above would notice a call.
TEST_F(FenceDeathTest, CalledOtherwise) {
  EXPECT_EXIT(restart(kKill, "1"), testing::KilledBySignal(SIGSYS), "");
  EXPECT_EXIT(change_and_exit(forbid), testing::KilledBySignal(SIGSYS), "");
}

}  // namespace
}  // namespace parklot::test
