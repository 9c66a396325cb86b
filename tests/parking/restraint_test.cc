// When a lock's waiters stop spinning, and when they begin again.
#include "parklot/parking/internal/restraint.h"

#include <cstdint>

#include "gtest/gtest.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/turns.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using internal::Nanos;
using internal::Restraint;
namespace tuning = internal::tuning;

constexpr int kFailuresToRestrain = tuning::kRestraintScore / tuning::kFailedSpinScore;

class Restraints : public testing::Test {
 protected:
  void SetUp() override { forget(); }
  void TearDown() override { forget(); }

  // Has `paid` spins pay before each of `failures` fails.
  void spin(int failures, int paid = 0) {
    for (int failure = 0; failure < failures; ++failure) {
      for (int meeting = 0; meeting <= paid; ++meeting) internal::note_meeting(lock());
      internal::note_failed_spin(lock(), now_);
    }
  }

  // How often a real spin polls a lock that is never free.
  unsigned polls() {
    unsigned count = 0;
    const auto never_free = [&count] { return ++count == 0; };
    unpark_one(lock());  // Ends a stall.
    EXPECT_FALSE(internal::spin_for_lock(lock(), never_free, never_free));
    return count;
  }

  Restraint restraint() { return internal::restraint_of(lock(), now_); }
  internal::Hint<internal::Crowd>& crowd() { return internal::process_state().crowds[index()]; }
  internal::Bucket& bucket() { return internal::process_state().buckets[index()]; }

  // Far ahead, so that no restraint ends by the real clock.
  Nanos now_ = internal::steady_now() + 3'600'000 * tuning::kMilli;

 private:
  [[nodiscard]] const void* lock() const { return &now_; }
  [[nodiscard]] std::uint32_t index() const { return internal::bucket_of(lock()); }

  void forget() {
    forget_history();
    internal::own_waiting_hints();  // Or else the first real spin would forget it again.
    crowd() = internal::Crowd::kNone;
    bucket().failed_spins = 0;
    bucket().is_stalled = false;
    bucket().trials.crowded_until = 0;
  }
};

TEST_F(Restraints, ComeInTwoStepsAndEndTogether) {
  spin(kFailuresToRestrain - 1);
  EXPECT_EQ(restraint(), Restraint::kNone);
  spin(1);
  EXPECT_EQ(restraint(), Restraint::kQuickOnly);
  now_ += tuning::kRestraintTime - 1;
  spin(kFailuresToRestrain);
  EXPECT_EQ(restraint(), Restraint::kNoSpin);
  ++now_;
  EXPECT_EQ(restraint(), Restraint::kNone);
  spin(kFailuresToRestrain / 2);
  EXPECT_EQ(restraint(), Restraint::kQuickOnly);
}

TEST_F(Restraints, DoNotComeWhileMostSpinsPay) {
  spin(100 * kFailuresToRestrain, /*paid=*/2);
  EXPECT_EQ(restraint(), Restraint::kNone);
  spin(3 * kFailuresToRestrain, /*paid=*/1);
  EXPECT_EQ(restraint(), Restraint::kQuickOnly);
}

TEST_F(Restraints, LeaveAThrongAlone) {
  crowd() = internal::Crowd::kThrong;
  spin(2 * kFailuresToRestrain);
  EXPECT_EQ(crowd(), internal::Crowd::kThrong);
}

TEST_F(Restraints, CutRealSpinsShort) {
  if (!internal::spin_for(tuning::kSpin, [] { return true; })) {
    GTEST_SKIP() << "nothing spins on one CPU";
  }
  // A real failure gives the last push.
  spin(kFailuresToRestrain - 1);
  EXPECT_GT(polls(), tuning::kQuickPolls);
  bucket().trials.crowded_until = now_;
  for (int failure = 0; failure < kFailuresToRestrain; ++failure) {
    EXPECT_EQ(polls(), tuning::kQuickPolls);
  }
  EXPECT_EQ(polls(), 0);
  bucket().trials.crowded_until = 0;
  EXPECT_GT(polls(), tuning::kQuickPolls);
}

}  // namespace
}  // namespace parklot::test
