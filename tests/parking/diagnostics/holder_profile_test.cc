// The holder profile. A test may bound a charge from below by how long it has seen a thread wait,
// and from above by how long it has taken itself.
#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <csignal>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/parking/diagnostics/waiting.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/watchdog.h"

namespace {

using namespace std::chrono_literals;
using namespace waiting;
using parklot::read_holder_profile;
using parklot::test::begin_read;
using parklot::test::Way;
using std::chrono::microseconds;
using Clock = std::chrono::steady_clock;
namespace blame = parklot::internal::blame;

constexpr microseconds kSamplePeriod(parklot::internal::kSamplePeriod / 1000);
constexpr microseconds kAtLeast = 4 * kSamplePeriod;
constexpr auto kLong = 20ms;

// What has been charged to stacks that have a frame with this in its name.
microseconds charged_to(std::string_view function) {
  microseconds sum{};
  for (const auto& entry : read_holder_profile().entries) {
    bool has_frame = false;
    for (const std::string& frame : entry.stack) has_frame |= frame.find(function) != frame.npos;
    if (has_frame) sum += entry.waited;
  }
  return sum;
}

void let_time_pass(Clock::duration time) {
  await([end = Clock::now() + time] { return Clock::now() >= end; });
}

// Has each of `waits` park behind the caller for at least kAtLeast, and then calls `release`.
[[gnu::noinline]] void culprit(const std::vector<Action>& waits, const Action& release) {
  std::vector<std::jthread> threads;
  for (const Action& wait : waits) {
    threads.emplace_back(wait);
    await_waiters(threads.size(), 0ms);
  }
  let_time_pass(kAtLeast);
  release();
}

template <typename Lock>
void hold_up(Lock& lock) {
  lock.lock();
  culprit({[&] { use_lock(lock); }}, [&] { lock.unlock(); });
}

class Holders : public testing::Test {
 protected:
  void SetUp() override { restart(); }
  void TearDown() override { parklot::stop_holder_profile(); }

  void restart() {
    start_ = Clock::now();
    parklot::start_holder_profile();
  }

  void expect_only_culprit(const char* what, int waiters = 1) {
    const auto elapsed = Clock::now() - start_;
    EXPECT_GE(charged_to("culprit"), waiters * kAtLeast) << what;
    EXPECT_LE(total(read_holder_profile()), waiters * (elapsed + 2 * kSamplePeriod)) << what;
    if (waiters == 1) {
      EXPECT_EQ(charged_to("use_lock"), 0us) << what;
    }
    restart();
    EXPECT_EQ(read_holder_profile().folded(), "");
  }

 private:
  Clock::time_point start_;
};

TEST_F(Holders, OfEveryKindOfMutexAreCharged) {
  parklot::Mutex mutex;
  hold_up(mutex);
  expect_only_culprit("Mutex");
  mutex.lock();
  culprit({[&] { use_lock(mutex); }}, [&] { mutex.unlock_fair(); });
  expect_only_culprit("unlock_fair");
  parklot::FairMutex fair;
  hold_up(fair);
  expect_only_culprit("FairMutex");
  parklot::RecursiveMutex recursive;
  hold_up(recursive);
  expect_only_culprit("RecursiveMutex");
  std::atomic<unsigned> word = 0;
  parklot::BitMutex bits(word);
  hold_up(bits);
  expect_only_culprit("BitMutex");
}

TEST_F(Holders, AreChargedForEachWaiter) {
  parklot::Mutex mutex;
  const Action wait = [&] { use_lock(mutex); };
  mutex.lock();
  culprit({wait, wait, wait}, [&] { mutex.unlock(); });
  expect_only_culprit("three waiters", 3);
}

TEST_F(Holders, OfAnRwLockAreChargedInEveryMode) {
  parklot::RwLock lock;
  const Action write = [&] { use_lock(lock); };
  const Action read = [&] { const std::shared_lock reading(lock); };
  hold_up(lock);
  expect_only_culprit("a writer, for a writer");
  lock.lock();
  culprit({read}, [&] { lock.unlock(); });
  expect_only_culprit("a writer, for a reader");
  lock.lock_upgrade();
  culprit({write}, [&] { lock.unlock_upgrade(); });
  expect_only_culprit("an upgrader");
  for (const Way way : {Way::kCounted, Way::kBySlot}) {
    begin_read(lock, way);
    culprit({write, write, write}, [&] { lock.unlock_shared(); });
    EXPECT_EQ(parklot::read_lock_profile().entries.at(0).lock.address, &lock);
    expect_only_culprit("a reader, for a writer and those behind it", 3);
  }
}

TEST_F(Holders, OfAOnceAreChargedForCallersAlone) {
  parklot::Once awaited;
  block([&] { awaited.wait(); }, [&] { awaited.call_once([] {}); });
  EXPECT_EQ(read_holder_profile().folded(), "");

  parklot::Once once;
  std::jthread second;
  once.call_once([&] {
    second = std::jthread([&] { once.call_once([] {}); });
    await_waiters(1, 0ms);
    let_time_pass(kAtLeast);
  });
  EXPECT_GE(charged_to("OfAOnce"), kAtLeast);
}

TEST_F(Holders, AreChargedForANotifiedThreadButNotForItsIdleTime) {
  parklot::Mutex mutex;
  parklot::Condvar condvar;
  const std::jthread waiter([&] {
    std::unique_lock lock(mutex);
    condvar.wait(lock);
  });
  await_waiters(1, kLong);
  mutex.lock();
  const auto notified = Clock::now();
  condvar.notify_one();
  // It may have been woken and not moved, and the time that it then takes to run is nobody's.
  await([] {
    const auto threads = parklot::parked_threads();
    return !threads.empty() && threads.front().kind == "Mutex";
  });
  culprit({}, [&] { mutex.unlock(); });
  const auto elapsed = Clock::now() - notified;
  EXPECT_GE(charged_to("culprit"), kAtLeast);
  EXPECT_LE(charged_to("culprit"), elapsed + kSamplePeriod);
}

bool has_any_pending_charge() {
  const auto& pending_charges = parklot::internal::hook_state().pending_charges;
  return std::ranges::any_of(pending_charges,
                             [](const auto& charge) { return charge.word != nullptr; });
}

[[gnu::noinline]] void give_up_on(auto& lock) { EXPECT_FALSE(lock.try_lock_for(2ms)); }

// Has a waiter time out, and then calls `release`, which alone must be charged.
void expect_charge_for_timeout(const char* what, auto& lock, const Action& release) {
  parklot::start_holder_profile();
  // A wait that spends all its time in getting to the queue leaves no pending charge.
  await([&] {
    std::jthread([&] { give_up_on(lock); }).join();
    return has_any_pending_charge();
  });
  culprit({}, release);
  EXPECT_GE(charged_to("culprit"), kSamplePeriod) << what;
  EXPECT_EQ(charged_to("give_up_on"), 0us) << what;
}

TEST_F(Holders, AreChargedForWaitersThatGaveUp) {
  parklot::Mutex mutex;
  mutex.lock();
  expect_charge_for_timeout("Mutex", mutex, [&] { mutex.unlock(); });

  bool is_over = false;
  const std::jthread watcher([&] {
    mutex.lock_when([&] { return is_over; });
    mutex.unlock();
  });
  await_waiters(1);
  mutex.lock();
  expect_charge_for_timeout("a watched Mutex", mutex, [&] { mutex.unlock(); });
  mutex.lock();
  is_over = true;
  mutex.unlock();

  parklot::RwLock rw;
  rw.lock();
  expect_charge_for_timeout("a writer", rw, [&] { rw.unlock(); });
  for (const Way way : {Way::kCounted, Way::kBySlot}) {
    const char* what = way == Way::kCounted ? "a counted reader" : "an elided reader";
    begin_read(rw, way);
    expect_charge_for_timeout(what, rw, [&] { rw.unlock_shared(); });
    EXPECT_EQ(parklot::read_lock_profile().entries.at(0).lock.address, &rw) << what;
  }
}

// The writer wakes such readers, but it is the reader inside that has kept them waiting. The test
// plays the writer, so that it decides when each phase begins.
TEST_F(Holders, ThatReadAreChargedForReadersThatAWriterLetsPass) {
  using parklot::internal::RwWord;
  RwWord lock;
  lock.read();
  ASSERT_TRUE(lock.try_enter(RwWord::kToWrite));
  RwWord::Phases phases;
  const auto begin_phase = [&] { let_time_pass(std::chrono::nanoseconds(phases.advance(lock))); };
  begin_phase();
  const Action read = [&] {
    lock.read();
    lock.end_read();
  };
  std::jthread reader(read);
  await_waiters(1);
  begin_phase();
  reader.join();
  culprit({}, [&] { lock.end_read(); });
  lock.leave_gate(RwWord::kWriter, 0);
  expect_only_culprit("a reader");
}

TEST_F(Holders, AreChargedForSpinners) {
  parklot::Mutex mutex;
  mutex.lock();
  blame::leave_charge_for_time({&mutex, &mutex}, 0, parklot::internal::kSamplePeriod);
  culprit({}, [&] { mutex.unlock(); });
  EXPECT_EQ(charged_to("culprit"), kSamplePeriod);
  use_lock(mutex);
  EXPECT_EQ(total(read_holder_profile()), kSamplePeriod);
}

TEST_F(Holders, AreNotChargedForTheirOwnSpin) {
  using namespace parklot::internal;
  if (!has_several_cpus(this_process_id())) GTEST_SKIP() << "nobody spins on one CPU";
  const int lock = 0;
  const auto has_pending_charge = [&] { return blame::has_pending_charge(&lock); };
  // One spin in a dozen spans a sample point.
  await([&] {
    blame::withdraw_pending_charge(&lock);
    return spin_until(has_pending_charge, parklot::Deadline::never(), {&lock, &lock});
  });
  EXPECT_FALSE(has_pending_charge());
}

std::atomic<bool> is_held_back = false;

TEST_F(Holders, AreNotChargedForTheTimeThatTheyTookToWake) {
#ifdef PARKLOT_INTERNAL_UNDER_TSAN
  GTEST_SKIP() << "ThreadSanitizer delays signals";
#endif
  static_cast<void>(std::signal(SIGUSR1, [](int) {
    is_held_back = true;
    while (is_held_back) std::this_thread::yield();
  }));
  parklot::Mutex mutex;
  mutex.lock();
  std::thread slow_to_wake([&] { use_lock(mutex); });
  await_waiters(1);
  std::thread behind_it([&] { const std::lock_guard lock(mutex); });
  await_waiters(2);
  pthread_kill(slow_to_wake.native_handle(), SIGUSR1);
  await([] { return is_held_back.load(); });
  mutex.unlock();
  let_time_pass(kLong);
  const auto resumed = Clock::now();
  is_held_back = false;
  slow_to_wake.join();
  const auto elapsed = Clock::now() - resumed;
  behind_it.join();
  EXPECT_LE(charged_to("use_lock"), elapsed + kSamplePeriod);
}

TEST_F(Holders, AreNotChargedForWaitingBeforeTheStart) {
  parklot::Mutex mutex;
  mutex.lock();
  const std::jthread waiter([&] { use_lock(mutex); });
  await_waiters(1, kLong);
  restart();
  culprit({}, [&] { mutex.unlock(); });
  expect_only_culprit("after a restart");
}

TEST_F(Holders, WithNobodyWaitingForALockAreLeftOut) {
  parklot::Mutex mutex;
  mutex.lock();
  culprit({}, [&] { mutex.unlock(); });
  parklot::Event event;
  culprit({[&] { event.wait(); }}, [&] { event.set(); });
  bool is_ready = false;
  const Action watch = [&] {
    mutex.lock_when([&] { return is_ready; });
    mutex.unlock();
  };
  block(watch, [&] {
    await([&] { return !mutex.is_locked(); });
    const std::lock_guard lock(mutex);
    is_ready = true;
  });
  parklot::PairLock<int> pair(0);
  std::jthread writer;
  {
    const auto reading = pair.read();
    writer = std::jthread([&] {
      for (int i = 0; i < 2; ++i) pair.store(i);
    });
    await_waiters(1);
  }
  EXPECT_EQ(read_holder_profile().folded(), "");
}

TEST_F(Holders, StopApartFromTheContentionProfile) {
  parklot::Mutex mutex;
  parklot::start_contention_profile();
  hold_up(mutex);
  parklot::stop_holder_profile();
  const std::string holders = read_holder_profile().folded();
  const microseconds waited = total(parklot::read_contention_profile());
  hold_up(mutex);
  parklot::stop_contention_profile();
  EXPECT_NE(holders, "");
  EXPECT_EQ(read_holder_profile().folded(), holders);
  EXPECT_GT(total(parklot::read_contention_profile()), waited);
}

// This file is optimised, so the unlock would be a tail call if it could.
[[gnu::noinline, gnu::flatten]] void ends_by_unlocking(parklot::Mutex& mutex) { mutex.unlock(); }

TEST_F(Holders, KeepTheirFrameEvenIfCalledThroughAPointer) {
  parklot::Mutex mutex;
  void (*volatile function)(parklot::Mutex&) = ends_by_unlocking;
  mutex.lock();
  culprit({[&] { use_lock(mutex); }}, [&] { function(mutex); });
  EXPECT_GE(charged_to("ends_by_unlocking"), kAtLeast);
}

}  // namespace
