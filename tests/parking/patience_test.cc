// What the lot offers around a park: brief polling before it, and the age of a waiter that rejoins.
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

namespace waiting = internal::waiting;
using std::chrono::steady_clock;
constexpr std::chrono::nanoseconds kFairnessDelay(internal::tuning::kFairnessDelay);

// True at its `ready_at`th call, and never again: the call may have taken something.
struct Polls {
  std::uint32_t ready_at;
  std::uint32_t made = 0;
  bool operator()() { return ++made == ready_at; }
};

void lift_yield_ban() { waiting::hints.yields.next_yield = 0; }

TEST(Briefly, StopsAtTheFirstTrueAnswer) {
  Polls spin{1};
  EXPECT_TRUE(spin_briefly(spin));
  EXPECT_EQ(spin.made, 1U);
  for (const std::uint32_t ready_at : {1U, 2U, waiting::kYields + 1}) {
    Polls yield{};
    bool ready = false;
    // A call in which a yield was slow rightly ends early, and so shows nothing.
    await([&] {
      forget_history();
      lift_yield_ban();
      yield = {ready_at};
      ready = yield_briefly(yield);
      return ready || waiting::hints.yields.next_yield.get() == 0;
    });
    EXPECT_TRUE(ready) << ready_at;
    EXPECT_EQ(yield.made, ready_at);
  }
}

TEST(Briefly, GivesUpAndKeepsErrno) {
  forget_history();
  lift_yield_ban();
  Polls yield{0};
  errno = EDOM;
  const bool ready = spin_briefly([] { return false; }) || yield_briefly(yield);
  EXPECT_EQ(errno, EDOM);
  EXPECT_FALSE(ready);
  // Only a slow yield ends them early.
  const bool is_banned = waiting::hints.yields.next_yield.get() != 0;
  EXPECT_TRUE(is_banned || yield.made == waiting::kYields + 1) << yield.made;
}

TEST(Briefly, YieldsLessOftenWhileItIsInVain) {
  forget_history();
  int in_vain = 0;
  for (int call = 0; call < 200; ++call) {
    lift_yield_ban();
    Polls polls{0};
    EXPECT_FALSE(yield_briefly(polls));
    in_vain += polls.made > 1 ? 1 : 0;
  }
  EXPECT_TRUE(in_vain > 1 && in_vain < 20) << in_vain;
}

TEST(Briefly, ARunOfQuickYieldsShortensTheNextBan) {
  forget_history();
  auto& ban = waiting::hints.yields.yield_ban;
  ban = waiting::kLongestYieldBan;
  // On a busy machine the run may never be complete, and then the ban must stay as it is.
  constexpr std::uint32_t kRun = 256;
  std::uint32_t quick = 0;
  for (int call = 0; call < 1'000 && quick < kRun; ++call) {
    lift_yield_ban();
    const bool yielded = yield_briefly(Polls{2});
    const bool was_slow = waiting::hints.yields.next_yield.get() != 0;
    quick = was_slow ? 0 : quick + (yielded ? 1 : 0);
    EXPECT_EQ(ban.get() == 0, quick == kRun) << quick;
  }
}

TEST(Briefly, SpinsLessOftenWhileItIsInVain) {
  if (!internal::has_several_cpus(internal::this_process_id())) {
    GTEST_SKIP() << "nothing spins on one CPU";
  }
  const auto spins = [](std::uint32_t ready_at) {
    Polls polls{ready_at};
    const bool ready = spin_briefly(polls);
    EXPECT_EQ(ready, polls.made == ready_at);
    return polls.made > 1;
  };
  forget_history();
  for (int call = 0; call < 100; ++call) EXPECT_TRUE(spins(2));
  int in_vain = 0;
  for (int call = 0; call < 200; ++call) in_vain += spins(0) ? 1 : 0;
  EXPECT_TRUE(in_vain > 1 && in_vain < 20) << in_vain;

  for (std::uint32_t skipped = 0; !spins(2); ++skipped) {
    ASSERT_LT(skipped, 1U << waiting::BackOff<>::kMostDoublings);
  }
  for (int call = 0; call < 100; ++call) EXPECT_TRUE(spins(2));
}

// This thread parks on `key` and wakes itself. It returns whether it was starving, and its greatest
// possible age if that counts from this call.
struct Turn {
  bool be_fair;
  steady_clock::duration took;
};

Turn take_turn(Key key, bool at_front) {
  const auto start = steady_clock::now();
  bool be_fair = false;
  park(
      key, [] { return true; }, [&] { be_fair = unpark_one(key).be_fair; },
      [](const void*, bool) {}, {.at_front = at_front});
  return {be_fair, steady_clock::now() - start};
}

void take_turn_long_ago(Key key) {
  take_turn(key, /*at_front=*/false);
  const Deadline starving = Deadline::after(kFairnessDelay);
  await([&] { return starving.expired(); });
}

TEST(Rejoining, KeepsTheAgeOfTheFirstPark) {
  int key = 0;
  take_turn_long_ago(&key);
  EXPECT_TRUE(take_turn(&key, /*at_front=*/true).be_fair);
  EXPECT_TRUE(take_turn(&key, /*at_front=*/true).be_fair);
}

TEST(Rejoining, AtTheBackOrOnAnotherKeyStartsAfresh) {
  int key = 0;
  int other = 0;
  for (const bool at_front : {false, true}) {
    Turn turn{};
    // A turn in which the thread was held up says nothing, since it is then rightly starving.
    await([&] {
      take_turn_long_ago(&key);
      turn = take_turn(at_front ? &other : &key, at_front);
      return turn.took < kFairnessDelay;
    });
    EXPECT_FALSE(turn.be_fair);
  }
}

}  // namespace
}  // namespace parklot::test
