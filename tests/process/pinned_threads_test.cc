// Waiters spin if the process has several CPUs, even if each of its threads has only one. The
// linker gives parklot this file's clock, which moves only when told to.
#include <gtest/gtest.h>
#include <sched.h>

#include <atomic>
#include <cstddef>
#include <thread>
#include <vector>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

constinit std::atomic<internal::Nanos> now = 1'000 * internal::tuning::kMilli;

}  // namespace

internal::Nanos pretended_now() noexcept __asm__("__wrap__ZN7parklot8internal10steady_nowEv");
internal::Nanos pretended_now() noexcept { return now; }

namespace {

void pin_to(std::size_t cpu) {
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(cpu, &one);
  require(sched_setaffinity(0, sizeof one, &one) == 0, "to pin a thread");
}

bool spins() {
  return internal::spin_for(internal::waiting::kSpin, [] { return true; });
}

void pass_periods(int count) { now += count * internal::tuning::kCpuCheckInterval; }

// The main thread begins on the first CPU.
class PinnedThreads : public testing::Test {
 protected:
  void SetUp() override {
#ifdef PARKLOT_PORTABLE
    GTEST_SKIP() << "the pthreads back end does not look at affinity";
#endif
    if (sched_getaffinity(0, sizeof allowed_, &allowed_) == 0) {
      for (std::size_t cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
        if (CPU_ISSET(cpu, &allowed_)) cpus_.push_back(cpu);
      }
    }
    if (cpus_.size() < 2) GTEST_SKIP() << "this needs two CPUs";
    pass_periods(1);
    ASSERT_TRUE(spins());
    pin_to(cpus_[0]);
  }

  void TearDown() override {
    if (!cpus_.empty()) sched_setaffinity(0, sizeof allowed_, &allowed_);
  }

  bool worker_spins(std::size_t nth_cpu) {
    bool result = false;
    std::thread([&] {
      pin_to(cpus_[nth_cpu]);
      result = spins();
    }).join();
    return result;
  }

  // Only the main thread waits, for long enough that the process seems to have one CPU.
  static void wait_alone() {
    for (int i = 0; i < 2; ++i) {
      pass_periods(1);
      spins();
    }
  }

 private:
  cpu_set_t allowed_{};
  std::vector<std::size_t> cpus_;
};

TEST_F(PinnedThreads, SpinAlthoughTheMainThreadsCpuAlwaysAsksFirst) {
  for (const int periods : {1, 1, 1, 1'000, 1}) {
    pass_periods(periods);
    EXPECT_TRUE(spins());
    EXPECT_TRUE(worker_spins(0));
    EXPECT_TRUE(worker_spins(1));
  }
}

TEST_F(PinnedThreads, StopSpinningIfAllShareOneCpu) {
  wait_alone();
  for (int i = 0; i < 3; ++i) {
    EXPECT_FALSE(spins());
    EXPECT_FALSE(worker_spins(0));
    pass_periods(1);
  }
}

TEST_F(PinnedThreads, SpinAgainAsSoonAsOneWaitsOnAnotherCpu) {
  wait_alone();
  EXPECT_FALSE(spins());
  EXPECT_TRUE(worker_spins(1));
  EXPECT_TRUE(spins());
}

}  // namespace
}  // namespace parklot::test
