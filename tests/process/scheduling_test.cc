// Waiting sleeps: it burns no CPU, and so cannot keep a holder of lower priority from running.
#include <gtest/gtest.h>
#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <thread>

#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/process/block.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/process/waits.h"
#include "parklot/tests/support/threads.h"

// Every sanitizer's runtime defines it.
extern "C" [[gnu::weak]] void __sanitizer_print_stack_trace();

namespace parklot::test {
namespace {

double thread_cpu_ms() {
  timespec time{};
  require(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time) == 0, "a CPU clock");
  return static_cast<double>(time.tv_sec) * 1e3 + static_cast<double>(time.tv_nsec) / 1e6;
}

double cpu_ms_of(absl::FunctionRef<void()> work) {
  const double before = thread_cpu_ms();
  work();
  return thread_cpu_ms() - before;
}

bool become_real_time() {
  const sched_param parameters{.sched_priority = 1};
  return pthread_setschedparam(pthread_self(), SCHED_FIFO, &parameters) == 0;
}

// Threads that the caller starts afterwards inherit the CPU.
void stay_on_this_cpu() {
  cpu_set_t cpus;
  CPU_ZERO(&cpus);
  CPU_SET(static_cast<std::size_t>(sched_getcpu()), &cpus);
  require(sched_setaffinity(0, sizeof cpus, &cpus) == 0, "to pin a thread");
}

TEST(Blocked, HalfASecondInAnyWaitCostsUnderFiveMilliseconds) {
  alarm(kPatienceSeconds);
  run_threads(static_cast<int>(every_wait().size()), [](int index) {
    const Wait& wait = every_wait()[static_cast<std::size_t>(index)];
    // The first pass pays for page faults, and for a sanitizer's first sight of the code.
    block_and_release(wait, wait);
    void* object = wait.create();
    double used = 0;
    block_and_release(
        wait, object, 1, [&] { used = cpu_ms_of([&] { wait.wait(object); }); },
        [] { std::this_thread::sleep_for(std::chrono::milliseconds(500)); });
    wait.destroy(object);
    EXPECT_LT(used, 5.0) << wait.name;
  });
}

// Only the two threads are pinned, so parklot still sees several CPUs and spins as usual.
class RealTimeWaiter : public testing::Test {
 protected:
  // Linux throttles a real-time thread after 950 ms, so even a waiter that spun or yielded would
  // finish. Its CPU time gives it away.
  static constexpr double kSpinningMs = 100;

  void SetUp() override {
    alarm(kPatienceSeconds);
    if (__sanitizer_print_stack_trace != nullptr) {
      GTEST_SKIP() << "a real-time thread burns CPU on the sanitizer's own spin locks";
    }
    bool permitted = false;
    std::thread([&] { permitted = become_real_time(); }).join();
    if (!permitted) GTEST_SKIP() << "SCHED_FIFO needs CAP_SYS_NICE or an RLIMIT_RTPRIO above zero";
  }
};

TEST_F(RealTimeWaiter, LetsANormalHolderOnItsCpuFinish) {
  std::thread([] {
    stay_on_this_cpu();
    for (const Wait& wait : every_wait()) {
      void* object = wait.create();
      const auto waiter = [&] {
        EXPECT_TRUE(become_real_time());
        EXPECT_LT(cpu_ms_of([&] { wait.wait(object); }), kSpinningMs) << wait.name;
      };
      block_and_release(wait, object, 2, waiter, [] {});
      wait.destroy(object);
    }
  }).join();
}

TEST_F(RealTimeWaiter, LetsTheHolderOfAQueueLockFinish) {
  std::thread([] {
    stay_on_this_cpu();
    std::atomic<bool> arrived = false;
    std::thread waiter;
    unpark_one(&arrived, [&](UnparkResult) {
      waiter = std::thread([&] {
        EXPECT_TRUE(become_real_time());
        arrived = true;
        EXPECT_LT(cpu_ms_of([&] { unpark_one(&arrived); }), kSpinningMs);
      });
      // This thread can see that only once the waiter has given up the CPU.
      await([&] { return arrived.load(); });
      return Token{0};
    });
    waiter.join();
  }).join();
}

// A yield would cost it the rest of its period.
TEST(DeadlineThread, NeverYields) {
  // The kernel's sched_attr, which older C libraries do not declare.
  struct {
    std::uint32_t size = 48;
    std::uint32_t policy = SCHED_DEADLINE;
    std::array<std::uint64_t, 2> flags_and_priorities{};
    std::array<std::uint64_t, 3> runtime_deadline_period{5'000'000, 50'000'000, 50'000'000};
  } attributes;
  bool permitted = false;
  std::thread([&] {
    EXPECT_EQ(internal::this_thread_priority(), 0);
    permitted = syscall(SYS_sched_setattr, 0, &attributes, 0) == 0;
    if (!permitted) return;
    EXPECT_EQ(internal::this_thread_priority(), internal::kDeadlinePriority);
    int polls = 0;
    EXPECT_FALSE(yield_briefly([&] { return ++polls == 0; }));
    EXPECT_EQ(polls, 1);
  }).join();
  if (!permitted) GTEST_SKIP() << "SCHED_DEADLINE needs CAP_SYS_NICE and every CPU";
}

}  // namespace
}  // namespace parklot::test
