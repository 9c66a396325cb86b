// find_deadlocks() and the watchdog, in the checked build. A deadlock never ends, so each is made
// in a child process. Nothing here is in namespace parklot, whose frames a report leaves out.
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <mutex>
#include <optional>
#include <random>
#include <shared_mutex>
#include <string>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/tests/parking/diagnostics/sizes.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

static_assert(parklot::kCheckedBuild, "build this with --define parklot=checked");

namespace {

using namespace std::chrono_literals;
using parklot::Deadlock;
using parklot::DeadlockWatchdog;
using parklot::find_deadlocks;
using parklot::test::await;
using Action = std::function<void()>;

// Only children use them, so each test finds them free.
parklot::Mutex a, b, c;
parklot::FairMutex fair;
parklot::RecursiveMutex recursive;
parklot::RwLock rw;
parklot::Once once;
parklot::Condvar condvar;

// Runs `body` in a child that must exit with zero. Returns its standard error.
std::string in_child(const Action& body) {
  testing::internal::CaptureStderr();
  static_cast<void>(std::fflush(stdout));
  const pid_t child = fork();
  if (child == 0) {
    alarm(45);
    parklot::set_inversion_handler([](const parklot::LockOrderInversion&) {});
    body();
    static_cast<void>(std::fflush(stdout));
    _exit(testing::Test::HasFailure() ? 1 : 0);
  }
  int status = -1;
  waitpid(child, &status, 0);
  std::string errors = testing::internal::GetCapturedStderr();
  EXPECT_EQ(status, 0) << errors;
  return errors;
}

// A thread that does `first`, and `then` once all have done their first.
struct Actor {
  Action first;
  Action then;
};

void nothing() {}

// Starts threads named A, B and so on, and lets each park in its second step before the next goes.
void stage(const std::vector<Actor>& actors) {
  static std::atomic<std::size_t> step;
  step = 0;
  const std::size_t count = actors.size();
  const std::size_t parked_before = parklot::parked_threads().size();
  for (std::size_t i = 0; i < count; ++i) {
    std::thread([i, count, actor = actors[i]] {
      pthread_setname_np(pthread_self(), std::string(1, static_cast<char>('A' + i)).c_str());
      actor.first();
      ++step;
      await([&] { return step > count + i; });
      actor.then();
    }).detach();
    await([&] { return step > i; });
  }
  for (std::size_t i = 0; i < count; ++i) {
    ++step;
    await([&] { return parklot::parked_threads().size() > parked_before + i; });
  }
}

// Such as "A:Mutex B:RwLock | C:Once". Each cycle keeps its order, and starts at its first name.
std::string summary() {
  std::vector<std::string> cycles;
  for (auto& [members] : find_deadlocks()) {
    const auto name = [](const Deadlock::Member& member) { return member.thread.name; };
    std::ranges::rotate(members, std::ranges::min_element(members, {}, name));
    std::string& text = cycles.emplace_back();
    for (const auto& [thread, stack] : members) {
      text.append(text.empty() ? "" : " ").append(thread.name).append(":").append(thread.kind);
    }
  }
  std::ranges::sort(cycles);
  std::string text;
  for (const std::string& cycle : cycles) text.append(text.empty() ? "" : " | ").append(cycle);
  return text;
}

void expect_cycles(const char* expected, const std::vector<Actor>& actors) {
  in_child([&] {
    stage(actors);
    EXPECT_EQ(summary(), expected);
  });
}

template <auto& Lock>
void lock() {
  Lock.lock();
}

void read() { rw.lock_shared(); }
void lock_upgrade() { rw.lock_upgrade(); }

void read_elided() { parklot::test::begin_read(rw, parklot::test::Way::kBySlot); }

[[gnu::noinline]] void wants_b() {
  b.lock();
  std::abort();
}

TEST(Deadlocks, GiveThreadsLocksAndStacks) {
  in_child([] {
    stage({{lock<a>, wants_b}, {lock<b>, lock<a>}});
    const std::vector<Deadlock> found = find_deadlocks();
    ASSERT_EQ(found.size(), 1U);
    ASSERT_EQ(found[0].members.size(), 2U);
    const bool a_is_first = found[0].members[0].thread.name == "A";
    const Deadlock::Member& one = found[0].members[a_is_first ? 0 : 1];
    const Deadlock::Member& other = found[0].members[a_is_first ? 1 : 0];
    EXPECT_EQ(one.thread.key, &b);
    EXPECT_EQ(other.thread.key, &a);
    EXPECT_EQ(one.stack.back(), "(anonymous namespace)::wants_b");
    const std::string link = ", behind thread " + std::to_string(other.thread.id) +
                             "\n      (anonymous namespace)::wants_b\n";
    EXPECT_NE(found[0].to_string().find(link), std::string::npos) << found[0].to_string();
  });
}

[[gnu::noinline]] void takes_two() {
  b.lock();
  static_cast<void>(rw.try_lock_shared());
  std::atomic_signal_fence(std::memory_order_seq_cst);  // Or the frame might end first.
}

TEST(Deadlocks, SayWhereEachHeldLockWasTaken) {
  in_child([] {
    const Action hold = [] {
      a.lock();
      takes_two();
      a.unlock();
    };
    stage({{hold, wants_b}});
    const Deadlock found = find_deadlocks().at(0);
    const auto& holds = found.members.at(0).holds;
    ASSERT_EQ(holds.size(), 2U);
    for (const auto& [lock, stack] : holds) {
      EXPECT_EQ(lock.kind, lock.address == &b ? "Mutex" : "RwLock");
      EXPECT_EQ(stack.back(), "(anonymous namespace)::takes_two");
    }
    EXPECT_NE(found.to_string().find("::b> in\n      (anonymous namespace)::takes_two\n"),
              std::string::npos)
        << found.to_string();
  });
}

TEST(Deadlocks, AmongEveryKindOfMutexInTheOrderOfWaiting) {
  static std::atomic<unsigned> word;
  static parklot::BitMutex bits(word);
  expect_cycles("A:BitMutex D:Mutex C:FairMutex B:Mutex", {{lock<a>, lock<bits>},
                                                           {lock<fair>, lock<a>},
                                                           {lock<recursive>, lock<fair>},
                                                           {lock<bits>, lock<recursive>}});
}

TEST(Deadlocks, AreEachFoundWithoutTheThreadsThatOnlyQueueBehindThem) {
  expect_cycles("B:Mutex C:Mutex | D:Mutex",
                {{nothing, lock<a>}, {lock<a>, lock<b>}, {lock<b>, lock<a>}, {lock<c>, lock<c>}});
}

TEST(Deadlocks, RelockingOnesOwnLock) {
  expect_cycles("A:Mutex", {{lock<a>, lock<a>}});
  expect_cycles("A:Mutex", {{[] { ASSERT_TRUE(a.try_lock()); }, lock<a>}});
  expect_cycles("A:FairMutex", {{lock<fair>, lock<fair>}});
  expect_cycles("A:RwLock", {{lock<rw>, lock<rw>}});
  expect_cycles("A:RwLock", {{lock<rw>, read}});
  expect_cycles("A:RwLock", {{read, lock<rw>}});
  expect_cycles("A:RwLock", {{read_elided, lock<rw>}});
  expect_cycles("A:RwLock", {{lock_upgrade, lock<rw>}});
  expect_cycles("A:RwLock", {{lock_upgrade, lock_upgrade}});
}

TEST(Deadlocks, ThroughAnRwLockAndAMutex) {
  expect_cycles("A:RwLock B:Mutex", {{lock<a>, lock<rw>}, {read, lock<a>}});
  expect_cycles("A:RwLock B:Mutex", {{lock<a>, read}, {lock<rw>, lock<a>}});
  const Action downgraded = [] {
    rw.lock();
    rw.unlock_and_lock_shared();
  };
  expect_cycles("A:RwLock B:Mutex", {{lock<a>, lock<rw>}, {downgraded, lock<a>}});
}

TEST(Deadlocks, AnUpgradeBehindAReaderThatWantsToUpgrade) {
  expect_cycles("A:RwLock B:RwLock",
                {{lock_upgrade, [] { rw.unlock_upgrade_and_lock(); }}, {read, lock_upgrade}});
}

TEST(Deadlocks, AOnceThatCallsItself) {
  expect_cycles("A:Once", {{nothing, [] { once.call_once([] { once.call_once(nothing); }); }}});
  expect_cycles("A:Once", {{nothing, [] { once.call_once([] { once.wait(); }); }}});
  expect_cycles("A:Mutex B:Once", {{nothing, [] { once.call_once(lock<a>); }},
                                   {lock<a>, [] { once.call_once(nothing); }}});
}

void wait_on_condvar() {
  std::unique_lock guard(a);
  condvar.wait(guard);
}

TEST(Deadlocks, ANotifiedThreadThatCannotGetItsMutexBack) {
  const Action notify = [] {
    a.lock();
    condvar.notify_one();
    b.lock();
  };
  expect_cycles("A:Mutex B:Mutex", {{lock<b>, wait_on_condvar}, {nothing, notify}});
}

TEST(NoDeadlock, WhileACondvarWaitMayStillEnd) {
  const Action lock_both = [] {
    a.lock();
    b.lock();
  };
  expect_cycles("", {{lock<b>, wait_on_condvar}, {nothing, lock_both}});
}

TEST(NoDeadlock, BehindASlowHolder) {
  in_child([] {
    c.lock();
    stage({{lock<a>, lock<b>}, {lock<b>, lock<c>}, {nothing, lock<a>}});
    EXPECT_EQ(summary(), "");
  });
}

// The thread is on the Mutex's queue, and still holds it while it calls a watcher's condition.
TEST(NoDeadlock, WhileACondvarWaitCallsAConditionAfterItsNotification) {
  in_child([] {
    static std::atomic<bool> is_asked = false;
    static bool is_slow = false;
    const Action watch = [] {
      a.lock_when([] {
        is_asked = is_slow;
        await([] { return !is_slow; });
        return false;
      });
    };
    stage({{nothing, watch}});
    std::thread([] {
      std::unique_lock guard(a);
      is_slow = true;
      condvar.wait(guard);
    }).detach();
    await([] { return is_asked.load(); });
    EXPECT_TRUE(condvar.notify_one());
    EXPECT_EQ(summary(), "");
  });
}

TEST(AssertHeld, KnowsWhichThreadHoldsTheLock) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto asserts = [] {
    std::thread(lock<a>).join();
    a.assert_held();
  };
  EXPECT_DEATH(asserts(), "Mutex that this thread does not hold");
  // Also beyond the number of holds that are recorded.
  in_child([] {
    std::array<parklot::Mutex, 100> many;
    for (parklot::Mutex& each : many) each.lock();
    for (const parklot::Mutex& each : many) each.assert_held();
  });
}

TEST(NoDeadlock, WhereAWaitHasADeadline) {
  expect_cycles("", {{lock<a>, lock<b>}, {lock<b>, [] { static_cast<void>(a.try_lock_for(1h)); }}});
  expect_cycles("", {{lock<fair>, [] { static_cast<void>(fair.try_lock_for(1h)); }}});
  expect_cycles("", {{lock<a>, [] { static_cast<void>(rw.try_lock_for(1h)); }}, {read, lock<a>}});
}

TEST(NoDeadlock, OverALockThatWasReleasedOrNeverWon) {
  const Action pass_through = [] {
    a.lock();
    a.unlock_fair();
    static_cast<void>(b.try_lock());
    rw.lock_upgrade();
    rw.unlock_upgrade_and_lock();
    rw.unlock_and_lock_upgrade();
    rw.unlock_upgrade_and_lock_shared();
    rw.lock_shared_recursive();
    rw.unlock_shared();
    rw.unlock_shared();
  };
  for (const Action& wait : {Action(lock<a>), Action(lock<b>), Action(lock<rw>)}) {
    in_child([&] {
      b.lock();
      c.lock();
      const Action take = [] {
        a.lock();
        rw.lock_shared();
      };
      stage({{pass_through, wait}, {take, lock<c>}});
      EXPECT_EQ(summary(), "");
    });
  }
}

// The first thread's read has ended on another, so its write waits only for the main thread's.
TEST(NoDeadlock, AfterAReadHasEndedOnAnotherThread) {
  in_child([] {
    read();
    const Action pass_a_read_on = [] {
      read();
      std::thread([] { rw.unlock_shared(); }).join();
    };
    stage({{pass_a_read_on, lock<rw>}});
    EXPECT_EQ(summary(), "");
  });
}

TEST(NoDeadlock, WithMoreLocksThanAThreadCanRecord) {
  in_child([] {
    static std::array<parklot::Mutex, 100> many;
    const Action hold_all = [] {
      for (auto& mutex : many) mutex.lock();
      for (auto& mutex : many) mutex.unlock();
    };
    const Action take_two = [] {
      many.front().lock();
      many.back().lock();
    };
    c.lock();
    stage({{hold_all, [] { many.front().lock(); }},
           {hold_all, [] { many.back().lock(); }},
           {take_two, lock<c>}});
    EXPECT_EQ(summary(), "");
  });
}

// Untimed locks are taken in one order. Timed ones go against it, and so keep closing cycles.
TEST(NoDeadlock, UnderStress) {
  in_child([] {
    std::atomic<int> looks = 0;
    std::atomic<int> rounds = 0;
    const auto is_over = [&] { return looks >= 2000 && rounds >= 5000; };
    const DeadlockWatchdog watchdog(1ms,
                                    [](const Deadlock& found) { FAIL() << found.to_string(); });
    parklot::test::run_threads(7, [&](int index) {
      for (; index == 0 && !is_over(); ++looks) EXPECT_EQ(summary(), "");
      std::minstd_rand random(static_cast<unsigned>(index));
      for (; !is_over(); ++rounds) {
        std::unique_lock first(a, std::defer_lock);
        if (random() % 2 == 0) first.lock();
        if (first.owns_lock() && random() % 4 == 0) condvar.wait_for(first, 20us);
        condvar.notify_all();
        std::unique_lock writing(rw, std::defer_lock);
        std::shared_lock reading(rw, std::defer_lock);
        if (const auto mode = random() % 4; mode == 0) {
          rw.lock_upgrade();
          rw.unlock_upgrade_and_lock();
          writing = std::unique_lock(rw, std::adopt_lock);
        } else if (mode == 1) {
          writing.lock();
        } else {
          reading.lock();
          const std::shared_lock nested(rw);
        }
        const std::lock_guard last(fair);
        if (!first.owns_lock()) static_cast<void>(first.try_lock_for(50us));
      }
    });
  });
}

TEST(Watchdog, ReportsEachDeadlockOnce) {
  in_child([] {
    std::atomic<std::size_t> reports = 0;
    std::atomic<std::size_t> threads = 0;
    {
      const DeadlockWatchdog watchdog(1ms, [&](const Deadlock& found) {
        ++reports;
        threads += found.members.size();
      });
      stage({{lock<a>, lock<b>}, {lock<b>, lock<a>}});
      await([&] { return threads >= 2; });
      // The look that finds this one sees the first again.
      stage({{lock<c>, lock<c>}});
      await([&] { return threads >= 3; });
    }
    EXPECT_EQ(reports, 2U);
    EXPECT_EQ(threads, 3U);
  });
}

TEST(Watchdog, PrintsOnStandardErrorByDefault) {
  const std::string errors = in_child([] {
    const DeadlockWatchdog watchdog(1ms);
    stage({{lock<b>, wants_b}});
    await([] { return lseek(STDERR_FILENO, 0, SEEK_CUR) > 0; });
  });
  EXPECT_TRUE(errors.starts_with("parklot: deadlock of 1 thread\n  thread ")) << errors;
  EXPECT_NE(errors.find("wants_b"), std::string::npos) << errors;
}

TEST(Watchdog, MayBeDestroyedByItsReportAsExitDoes) {
  in_child([] {
    static std::atomic<bool> is_destroyed = false;
    static std::optional<DeadlockWatchdog> watchdog;
    watchdog.emplace(1ms, [](const Deadlock&) {
      watchdog.reset();
      is_destroyed = true;
    });
    stage({{lock<a>, lock<a>}});
    await([] { return is_destroyed.load(); });
  });
}

TEST(Watchdog, MayBeDestroyedInAForkedChild) {
  std::optional<DeadlockWatchdog> watchdog(std::in_place, std::chrono::milliseconds::max());
  for (int i = 0; i < 10; ++i) in_child([&] { watchdog.reset(); });
}

TEST(Watchdog, RefusesAnIntervalOfZero) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH(DeadlockWatchdog(0ms), "interval must be positive");
}

}  // namespace
