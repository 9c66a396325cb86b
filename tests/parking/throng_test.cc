// When a lock has a throng, and what its waiters do then. frozen_clock_test.cc has the bound on how
// many spin, and the simulator shows what all this is good for.
#include "parklot/parking/internal/throng.h"

#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/throngs.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using internal::Nanos;
using internal::steady_now;

constexpr Nanos kHour = 3'600'000 * internal::tuning::kMilli;

class Throng : public testing::Test {
 protected:
  void SetUp() override { forget_history(); }
  void TearDown() override { forget_history(); }

  [[nodiscard]] const void* lock() const { return &lock_; }
  internal::Bucket& bucket() {
    return internal::process_state().buckets[internal::bucket_of(lock())];
  }

  // That many threads are in a timed spin at once.
  void spin_together(int threads) {
    std::atomic<int> spinners = 0;
    const auto stay = [&] {
      ++spinners;
      await([&] { return spinners == threads; });
      return true;
    };
    run_threads(threads, [&](int) { EXPECT_TRUE(internal::spin_by_clock(lock(), stay)); });
  }

  // Whether a reader that has just been woken rests before it polls.
  bool reader_rests(const Deadline& deadline) {
    forget_history();
    internal::own_waiting_hints().woke_at = steady_now() + kHour;
    EXPECT_TRUE(internal::spin_as_reader(lock(), [] { return true; }, deadline));
    return internal::this_thread_notes().last_park.address == lock();
  }

 private:
  std::uint32_t lock_ = 0;
};

TEST_F(Throng, BeginsWhenTwoThreadsSpinAtOnce) {
  const PretendedCpus cpus(PretendedCpus::kMany);
  spin_together(1);
  EXPECT_FALSE(internal::is_thronged(lock()));
  spin_together(2);
  EXPECT_TRUE(internal::is_thronged(lock()));
}

TEST_F(Throng, NeverBeginsOnTwoCpus) {
  const PretendedCpus cpus(PretendedCpus::kTwo);
  spin_together(3);
  EXPECT_FALSE(internal::is_thronged(lock()));
}

TEST_F(Throng, EndsSoonAfterItsTime) {
  const PretendedCpus cpus(PretendedCpus::kMany);
  for (const Nanos ends_in : {kHour, -kHour}) {
    internal::note_throng(lock(), steady_now());
    bucket().trials.crowded_until = steady_now() + ends_in;
    for (int call = 0; call < 8; ++call) internal::is_still_thronged(lock());
    EXPECT_EQ(internal::is_thronged(lock()), ends_in > 0);
  }
}

TEST_F(Throng, ASpinInVainStallsTheLockForWritersAndReaders) {
  const PretendedCpus cpus(PretendedCpus::kMany);
  int tries = 0;
  const auto in_vain = [&tries] { return ++tries < 0; };
  EXPECT_FALSE(internal::spin_in_throng(lock(), in_vain));
  EXPECT_TRUE(tries > 0 && tries <= internal::tuning::kSpin / internal::tuning::kThrongGap)
      << tries;
  tries = 0;
  EXPECT_FALSE(internal::spin_in_throng(lock(), in_vain));
  EXPECT_EQ(tries, 0);
  EXPECT_FALSE(internal::spin_as_reader(lock(), in_vain, Deadline::never()));
  EXPECT_EQ(tries, 1);
}

// Nobody else is there to wake it.
TEST_F(Throng, ARestEndsByItself) {
  const PretendedCpus cpus(PretendedCpus::kMany);
  EXPECT_TRUE(reader_rests(Deadline::never()));
}

// The thread ahead of it never leaves, and so never passes a wake on.
TEST_F(Throng, ARestEndsWhenItsChainIsStuck) {
  const PretendedCpus cpus(PretendedCpus::kMany);
  const Key key(lock(), internal::KeyKind::kRest);
  std::thread stuck([&] { park(key, [] { return true; }); });
  await_parked(key, 1);
  EXPECT_TRUE(reader_rests(Deadline::never()));
  EXPECT_EQ(unpark_all(key), 1U);
  stuck.join();
}

TEST_F(Throng, AReaderWithADeadlineDoesNotRest) {
  const PretendedCpus cpus(PretendedCpus::kMany);
  EXPECT_FALSE(reader_rests(Deadline::after(std::chrono::hours(1))));
}

TEST_F(Throng, OnlyABlockingRingOperationRests) {
  const PretendedCpus cpus(PretendedCpus::kMany);
  bucket().last_booking = steady_now() + kHour;
  for (const bool may_rest : {false, true}) {
    internal::stay_away_in_turn(lock(), may_rest);
    EXPECT_EQ(internal::this_thread_notes().last_park.address == lock(), may_rest);
  }
}

}  // namespace
}  // namespace parklot::test
