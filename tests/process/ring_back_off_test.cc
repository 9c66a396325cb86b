// What a thread does when another beats it to a ring's cell. The linker gives parklot this file's
// clock, which moves only when it is read, and this file's ways to give up the CPU, which count.
#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/internal/ring/tuning.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/tests/support/forced_turns.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {

using internal::Nanos;

namespace {

constinit thread_local Nanos own_time = 1'000 * internal::tuning::kMilli;
constinit thread_local int cpu_releases = 0;

}  // namespace

Nanos pretended_now() noexcept __asm__("__wrap__ZN7parklot8internal10steady_nowEv");
Nanos pretended_now() noexcept { return own_time += 25; }

// parklot makes every futex call through it. All of its arguments are passed as words.
long real_syscall(long number, ...) noexcept __asm__("__real_syscall");
long counted_syscall(long number, long a, long b, long c, long d, long e, long f) noexcept
    __asm__("__wrap_syscall");
long counted_syscall(long number, long a, long b, long c, long d, long e, long f) noexcept {
  ++cpu_releases;
  return real_syscall(number, a, b, c, d, e, f);
}

void counted_yield() noexcept __asm__("__wrap__ZN7parklot8internal9yield_cpuEv");
void counted_yield() noexcept { ++cpu_releases; }

namespace {

using internal::Caller;
using internal::tuning::kMicro;

// How long `call` takes. It must keep the CPU.
template <typename Call>
Nanos time_of(Call call) {
  const Nanos start = own_time;
  const int before = cpu_releases;
  call();
  EXPECT_EQ(cpu_releases, before);
  return own_time - start;
}

class RingBackOff : public testing::Test {
 protected:
  // Threads push at once, into a ring that has room for it all.
  template <typename Push>
  static void collide(Push push) {
    constexpr int kThreads = 4;
    constexpr int kItems = 20'000;
    RingQueue<int> ring(std::size_t{kThreads} * kItems);
    std::atomic<int> started = 0;
    run_threads(kThreads, [&](int /*thread*/) {
      ++started;
      await([&] { return started == kThreads; });
      for (int item = 0; item < kItems && !HasFailure(); ++item) push(ring);
    });
  }

  const char side_ = 0;

 private:
  ForcedTurns several_cpus_;
};

TEST_F(RingBackOff, ThisProgramSeesASleep) {
#ifdef PARKLOT_PORTABLE
  GTEST_SKIP() << "the pthreads back end makes no system call itself";
#endif
  const int before = cpu_releases;
  internal::nap_on(internal::Atomic<std::uint32_t>(0), 1);
  EXPECT_GT(cpu_releases, before);
}

TEST_F(RingBackOff, OfATryIsUnderAMicrosecondHoweverOftenItLoses) {
  const Nanos time = time_of([&] {
    for (unsigned losses = 0; losses < 1'000; ++losses) {
      internal::back_off_from_ring(&side_, losses, Caller::kTrying);
    }
  });
  EXPECT_GT(time, 0);
  EXPECT_LT(time, kMicro);
}

// The clock is set back for each loss, so it is as if a crowd had lost in the same instant.
TEST_F(RingBackOff, OfABlockingCallIsBoundedAndNeverSleeps) {
  const Nanos start = own_time;
  Nanos longest = 0;
  for (const Caller caller : {Caller::kOrdinary, Caller::kEntitled}) {
    for (unsigned losses = 0; losses < 400; ++losses) {
      own_time = start;
      longest =
          std::max(longest, time_of([&] { internal::back_off_from_ring(&side_, losses, caller); }));
    }
  }
  EXPECT_GT(longest, internal::tuning::kLongestRingBacklog);
  EXPECT_LT(longest, internal::tuning::kLongestRingBacklog + 2 * internal::tuning::kRingBackOff);
}

TEST_F(RingBackOff, OfCollidingTriesIsUnderAMicrosecond) {
  collide([](RingQueue<int>& ring) {
    EXPECT_LT(time_of([&] { EXPECT_TRUE(ring.try_push(1)); }), kMicro);
  });
}

TEST_F(RingBackOff, OfCollidingPushesNeverSleeps) {
  collide([](RingQueue<int>& ring) { time_of([&] { EXPECT_TRUE(ring.push(1)); }); });
}

}  // namespace
}  // namespace parklot::test
