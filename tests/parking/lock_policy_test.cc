// Who polls, who naps and for how long. The policy runs on a host whose clock the test moves, and
// only one thread runs at a time.
#include "parklot/parking/internal/waiting/lock_policy.h"

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <future>
#include <memory>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/gauge.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/support/forced_turns.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::internal::waiting {
namespace {

using tuning::kMicro;
using tuning::kMilli;

struct Nap {
  const void* lock;
  Nanos time;
  Nanos ends;
};

struct World {
  Nanos now = 10'000 * kMilli;
  ThreadHistory* running = nullptr;
  bool has_several_cpus = true;
  bool is_real_time = false;
  // What happens during a nap. Without it, the nap's time passes.
  std::function<void(Nanos)> during_nap;
  std::vector<Nap> naps;
  int rings = 0;
  int watches = 0;
};

World* world = nullptr;

struct FakeHost {
  static Nanos now() { return world->now; }
  static auto poll_clock(Nanos /*start*/) {
    return [] { return world->now += 100; };
  }
  static ThreadHistory& history() { return *world->running; }
  static bool may_spin(Nanos /*now*/) { return world->has_several_cpus; }
  static bool may_nap(Nanos /*now*/) { return !world->is_real_time; }
  static void ring(const Atomic<std::uint32_t>& /*bell*/) { ++world->rings; }
  static void watch_releases(const void* /*lock*/) { ++world->watches; }

  static void nap(const void* lock, const Atomic<std::uint32_t>& /*bell*/, Nanos time) {
    world->naps.push_back({lock, time, world->now + time});
    if (const auto during_nap = world->during_nap) return during_nap(time);
    world->now += time;
  }
};

class Policy : public testing::Test, public World {
 public:
  // A microsecond later the thread meets the lock `held`, and gets it after `failures` polls.
  bool contend(ThreadHistory& thread, const void* held, int failures = 0,
               Asker asker = {.may_nap = true}) {
    now += kMicro;
    running = &thread;
    return policy->wait(held, asker, [&] { return failures-- == 0; });
  }

  // How many contentions it takes the thread to nap, or kNever.
  static constexpr int kNever = 1'000;
  int contentions_until_nap(ThreadHistory& thread, Asker asker = {.may_nap = true}) {
    const std::size_t before = naps.size();
    for (int contentions = 1; contentions < kNever; ++contentions) {
      EXPECT_TRUE(contend(thread, lock, 0, asker));
      if (naps.size() != before) return contentions;
    }
    return kNever;
  }

  void force_turns(const void* address) { test::force_turns(policy->gauge_of(address), now); }

  std::unique_ptr<LockPolicy<FakeHost>> policy = std::make_unique<LockPolicy<FakeHost>>();
  // Neighbours have different gauges.
  std::array<char, 3> locks{};
  const void* lock = &locks.back();

 protected:
  void SetUp() override { world = this; }
  void TearDown() override { world = nullptr; }
};

class InTurns : public Policy {
 protected:
  void SetUp() override {
    Policy::SetUp();
    force_turns(lock);
  }
};

// A frequent waiter that has begun a nap when the constructor returns, and naps until it is told.
class Napper {
 public:
  explicit Napper(Policy& test) : test_(test) {
    test.during_nap = [this](Nanos /*time*/) {
      is_napping_.set_value();
      may_return_.get_future().wait();
    };
    const std::future<void> is_napping = is_napping_.get_future();
    thread_ = std::thread([this] { test_.contentions_until_nap(history); });
    is_napping.wait();
    test.during_nap = nullptr;
    nap = test.naps.back();
  }

  ~Napper() {
    if (thread_.joinable()) come_back_at(test_.now);
  }

  void come_back_at(Nanos time) {
    test_.now = time;
    may_return_.set_value();
    thread_.join();
  }

  ThreadHistory history;
  Nap nap{};

 private:
  Policy& test_;
  std::promise<void> is_napping_;
  std::promise<void> may_return_;
  std::thread thread_;
};

// ---- Who naps

TEST_F(InTurns, AFrequentWaiterNaps) {
  ThreadHistory frequent_waiter;
  const int contentions = contentions_until_nap(frequent_waiter);
  EXPECT_GE(contentions, kFrequentStreak);
  EXPECT_LE(contentions, kFrequentStreak + kPerLook);
  ASSERT_EQ(naps.size(), 1U);
  EXPECT_EQ(naps[0].lock, lock);
  EXPECT_EQ(naps[0].time, kShortestNap);
}

TEST_F(InTurns, AVisitorNeverNaps) {
  for (const int burst : {1, 12}) {
    // A contention that ends within the first few polls reads no clock.
    for (const int failures : {0, 2 * kPerLook}) {
      ThreadHistory visitor;
      for (int visit = 0; visit < 500; ++visit) {
        now += 50 * kMicro;
        for (int contention = 0; contention < burst; ++contention) contend(visitor, lock, failures);
      }
      EXPECT_TRUE(naps.empty()) << burst << ' ' << failures;
    }
  }
  EXPECT_TRUE(policy->gauge_of(lock).takes_turns());
}

TEST_F(InTurns, AThreadWithADeadlineOrARealTimePriorityNeverNaps) {
  ThreadHistory thread;
  ASSERT_NE(contentions_until_nap(thread), kNever);
  EXPECT_EQ(contentions_until_nap(thread, {.may_nap = false}), kNever);
  is_real_time = true;
  EXPECT_EQ(contentions_until_nap(thread), kNever);
}

TEST_F(InTurns, NobodyNapsOrKeepsPollingOnOneCpu) {
  has_several_cpus = false;
  ThreadHistory thread;
  EXPECT_FALSE(contend(thread, lock, kPerLook));
  for (int contention = 0; contention < kNever; ++contention) contend(thread, lock, kPerLook);
  EXPECT_FALSE(contend(thread, lock));
  EXPECT_TRUE(naps.empty());
}

TEST_F(InTurns, AThreadThatKeepsHavingToSleepBecomesAFrequentWaiter) {
  ThreadHistory thread;
  for (int contention = 0; contention < 5; ++contention) {
    EXPECT_FALSE(contend(thread, lock, /*failures=*/-1));
    now += 200 * kMicro;
    policy->note_end_of_sleep();
  }
  EXPECT_FALSE(naps.empty());
}

TEST_F(InTurns, AFrequentWaiterOutlastsALostTimeSliceButNotALongAbsence) {
  for (const Nanos absence : {10 * kMilli, 1'000 * kMilli}) {
    ThreadHistory thread;
    is_real_time = true;  // So that its streak grows.
    contentions_until_nap(thread);
    is_real_time = false;
    now += absence;
    force_turns(lock);
    const auto contentions = contentions_until_nap(thread);
    EXPECT_GT(contentions, kPerLook) << "it may have come back as a visitor";
    EXPECT_EQ(contentions <= 2 * kPerLook, absence == 10 * kMilli);
  }
}

// ---- The line

TEST_F(InTurns, NappersComeBackOneTurnApartAndTenInAboutAMillisecond) {
  std::deque<Napper> line;
  for (Nanos ahead = 0; ahead < 30; ++ahead) {
    const Nap nap = line.emplace_back(*this).nap;
    EXPECT_LE(nap.time, kMilli + ahead * kMilli / 10);
    EXPECT_EQ(nap.ends - line.front().nap.ends, ahead * kShortestTurn);
  }
}

TEST_F(InTurns, EarlyReturnsDoNotLengthenTheLine) {
  during_nap = [](Nanos /*time*/) {};
  for (int thread = 0; thread < 100; ++thread) {
    ThreadHistory frequent_waiter;
    ASSERT_NE(contentions_until_nap(frequent_waiter), kNever);
    EXPECT_EQ(naps.back().time, kShortestNap);
  }
}

TEST_F(InTurns, AClockThatIsSetBackDoesNotLengthenANap) {
  const Napper first(*this);
  now -= 5'000 * kMilli;
  const Napper second(*this);
  EXPECT_LE(second.nap.time, kShortestNap);
}

TEST_F(InTurns, TheHolderStepsBackWhenTheNextTurnBegins) {
  Napper first(*this);
  Napper second(*this);
  first.come_back_at(first.nap.ends);
  for (int contention = 0; contention < 2 * kPerLook; ++contention) contend(first.history, lock);
  second.come_back_at(second.nap.ends);
  // They meet each other, and only one gives way.
  for (int contention = 0; contention < 2 * kPerLook; ++contention) contend(second.history, lock);
  EXPECT_EQ(naps.size(), 2U);
  EXPECT_LE(contentions_until_nap(first.history), kPerLook);
}

TEST_F(InTurns, AThreadWhoseTurnEndedUnnoticedIsNoLongerAFrequentWaiter) {
  Napper first(*this);
  Napper second(*this);
  first.come_back_at(first.nap.ends);
  second.come_back_at(second.nap.ends);
  now += 2 * kSpin;
  EXPECT_GE(contentions_until_nap(first.history), kFrequentStreak);
}

TEST_F(InTurns, AHolderThatWaitsForSomethingElseRingsForTheNextNapper) {
  Napper first(*this);
  Napper second(*this);
  first.come_back_at(first.nap.ends);
  ThreadHistory stranger;
  policy->end_turn(stranger);
  EXPECT_EQ(rings, 0);
  policy->end_turn(first.history);
  policy->end_turn(first.history);
  EXPECT_EQ(rings, 1);
  second.come_back_at(now);
  policy->end_turn(second.history);
  EXPECT_EQ(rings, 1) << "nobody is left to wake";
}

TEST_F(InTurns, AThreadWhoseTurnIsOverRingsForNobody) {
  std::deque<Napper> line;
  for (int napper = 0; napper < 3; ++napper) line.emplace_back(*this);
  line[0].come_back_at(line[0].nap.ends);
  line[1].come_back_at(line[1].nap.ends);
  const int before = rings;
  policy->end_turn(line[0].history);
  EXPECT_EQ(rings, before);
}

TEST_F(InTurns, ANapperThatFindsTheLockIdleRingsForTheNext) {
  std::deque<Napper> line;
  for (int napper = 0; napper < 8; ++napper) line.emplace_back(*this);
  const Nanos idle_at = now + kShortestNap + kShortestTurn;
  for (Napper& napper : line) {
    rings = 0;
    napper.come_back_at(napper.nap.ends);
    EXPECT_EQ(rings, now >= idle_at && &napper != &line.back() ? 1 : 0);
  }
  EXPECT_GE(line[6].nap.ends, idle_at);
}

// ---- Which gauge a thread uses

TEST_F(Policy, ThreadsThatShareAFewLocksAgreeOnOneLine) {
  for (const char& each : locks) force_turns(&each);
  for (std::size_t first = 0; first < locks.size(); ++first) {
    ThreadHistory thread;
    for (std::size_t i = 0; i < kNever; ++i) contend(thread, &locks[(first + i) % locks.size()]);
  }
  EXPECT_GT(naps.size(), 50U);
  for (const Nap& nap : naps) ASSERT_EQ(nap.lock, locks.data());
}

// It may be holding the first lock, and would then keep everyone out for the whole nap.
TEST_F(Policy, AFrequentWaiterOfOneLockDoesNotNapAtAnother) {
  for (const char& each : locks) force_turns(&each);
  ThreadHistory thread;
  for (int round = 0; round < 100; ++round) {
    for (int contention = 0; contention < kPerLook; ++contention) contend(thread, locks.data());
    const std::size_t before = naps.size();
    for (int contention = 0; contention < 2 * kPerLook; ++contention) contend(thread, lock);
    ASSERT_EQ(naps.size(), before);
  }
  EXPECT_FALSE(naps.empty());
}

// Every contention is close, so no pause makes the thread choose anew.
TEST_F(InTurns, AThreadMovesOnToTheLockThatItReallyMeets) {
  ASSERT_NE(&policy->gauge_of(locks.data()), &policy->gauge_of(lock));
  for (const char* stale : std::array<const char*, 2>{nullptr, locks.data()}) {
    ThreadHistory thread;
    thread.lock = stale;
    thread.close_until = now + kMilli;
    EXPECT_LE(contentions_until_nap(thread),
              stale == nullptr ? kFrequentStreak : (kFrequentStreak + 1) * kPerLook);
    EXPECT_EQ(thread.lock.get(), lock);
  }
}

// ---- Trials

TEST_F(Policy, FrequentWaitersNapOnlyWhileThatIsFaster) {
  const auto run_sections = [&](ThreadHistory& thread, Nanos count) {
    for (; count != 0 && policy->is_counted(lock); --count) policy->note_section(lock, thread);
  };
  ThreadHistory frequent_waiter;
  ThreadHistory holder;
  // With polling, a section takes a microsecond.
  for (const Nanos section_alone : {kMicro / 3, 3 * kMicro, kMicro / 3}) {
    Nanos napped = 0;
    during_nap = [&](Nanos time) {
      run_sections(holder, time / section_alone);
      napped += time;
      now += time;
    };
    // The first period is for the gauge to notice the change.
    for (int period = 0; period < 2; ++period) {
      napped = 0;
      for (const Nanos end = now + 150 * kMilli; now < end;) {
        contend(frequent_waiter, lock);
        run_sections(frequent_waiter, 1);
      }
    }
    EXPECT_TRUE(section_alone < kMicro ? napped > 135 * kMilli : napped < 5 * kMilli) << napped;
  }
}

TEST_F(Policy, AnAbandonedTrialStopsCounting) {
  ThreadHistory frequent_waiter;
  while (!policy->is_counted(lock)) contend(frequent_waiter, lock);
  EXPECT_EQ(watches, 1);
  EXPECT_TRUE(policy->is_in_trial(lock));
  now += 3 * kShortestNap;
  EXPECT_FALSE(policy->is_in_trial(lock));
  EXPECT_FALSE(policy->is_counted(lock));
}

TEST_F(Policy, TwoLocksDoNotHoldTrialsAtOnce) {
  ThreadHistory frequent_waiter;
  while (!policy->is_counted(lock)) contend(frequent_waiter, lock);
  const Nanos first_began = now;
  ThreadHistory other;
  while (!policy->is_counted(locks.data())) contend(other, locks.data());
  EXPECT_GT(now - first_began, Gauge::kLongestTiming);
}

// ---- Spinners

class Spinners : public Policy {
 protected:
  // Threads come one by one, each while all before it are past the quiet part of their spins, until
  // `most` are spinning or one is turned away. Then it calls `meanwhile`, and returns how many
  // spin.
  std::uint32_t gather(
      std::uint32_t most, Asker asker = {}, const std::function<void()>& meanwhile = [] {}) {
    ThreadHistory thread;
    running = &thread;
    std::uint32_t spinners = 0;
    const int before = watches;
    const auto take = [&] {
      if (watches == before) return false;
      spinners = 1 + (most > 1 ? gather(most - 1, asker, meanwhile) : 0);
      return true;
    };
    if (!policy->wait(lock, asker, take)) meanwhile();
    return spinners;
  }

  // How long a thread polls a lock that is never free.
  Nanos spin_in_vain() {
    ThreadHistory thread;
    const Nanos start = now + kMicro;
    EXPECT_FALSE(contend(thread, lock, /*failures=*/-1, {}));
    return now - start;
  }
};

TEST_F(Spinners, AreFewUnlessTheyAreReaders) {
  EXPECT_EQ(gather(16), kMostSpinners);
  EXPECT_EQ(gather(16), kMostSpinners) << "each has given up its place";
  EXPECT_EQ(gather(16, {.is_reader = true}), 16U);
}

TEST_F(Spinners, ThatHaveLostTheirCpuLoseTheirPlaces) {
  std::uint32_t newcomers = 0;
  gather(16, {}, [&] {
    now += 2 * kSpin;
    newcomers = gather(16);
  });
  EXPECT_EQ(newcomers, kMostSpinners);
  EXPECT_EQ(gather(16), kMostSpinners) << "the late ones have not made the count wrap";
}

TEST_F(Spinners, GiveUpInTimeAndMostlySkipALockWhoseSpinsKeepFailing) {
  for (int spin = 0; spin < 8; ++spin) EXPECT_EQ(spin_in_vain(), kSpin);
  int spins = 0;
  for (int call = 0; call < 1'000; ++call) spins += spin_in_vain() != 0 ? 1 : 0;
  EXPECT_TRUE(spins > 5 && spins < 20) << spins;

  ThreadHistory thread;
  int successes = 0;
  for (int call = 0; call < 1'000; ++call) successes += contend(thread, lock, kPerLook, {}) ? 1 : 0;
  EXPECT_GT(successes, 1'000 - (1 << BackOff<>::kMostDoublings));
}

}  // namespace
}  // namespace parklot::internal::waiting
