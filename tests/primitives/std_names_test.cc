// Code that is valid with std:: in place of parklot:: must compile and work.
#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <ratio>
#include <stdexcept>
#include <thread>
#include <type_traits>
#include <utility>

#include "gtest/gtest.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/platform/internal/tsan.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

TEST(StdNames, AreDistinctAndWorkWithTheStandardsAlgorithms) {
  static_assert(!std::is_same_v<mutex, timed_mutex>);
  static_assert(!std::is_same_v<recursive_mutex, recursive_timed_mutex>);
  static_assert(std::is_void_v<decltype(condition_variable().notify_one())>);
  static_assert(std::is_void_v<decltype(condition_variable_any().notify_all())>);
  mutex plain;
  timed_mutex timed;
  recursive_mutex recursive;
  int count = 0;
  run_threads(2, [&](int) {
    for (int i = 0; i < 1000; ++i) {
      const scoped_lock all(plain, timed, recursive);
      ++count;
    }
  });
  EXPECT_EQ(count, 2000);
  const unique_lock<timed_mutex> held(timed, 1ms);
  EXPECT_TRUE(held.owns_lock());
}

TEST(StdNames, IncludeTheGuardsAndTags) {
  mutex first;
  shared_mutex second;
  std::lock(first, second);
  const parklot::scoped_lock both(parklot::adopt_lock_t(), first, second);
  run_threads(1, [&](int) { EXPECT_EQ(std::try_lock(first, second), 0); });
  EXPECT_EQ(second.native_handle(), &second);
}

TEST(StdNames, ASemaphoreDeducesItsArgument) {
  counting_semaphore permits(1);
  static_assert(std::is_same_v<decltype(permits), counting_semaphore<>>);
  static_assert(!std::is_default_constructible_v<counting_semaphore<>>);
  permits.try_acquire_for(0s);
  EXPECT_FALSE(permits.try_acquire());
}

TEST(StdNames, ASemaphoreTakesAnyLimitAndReachesItsMax) {
  using Widest = counting_semaphore<PTRDIFF_MAX>;
  Widest permits(Widest::max() - 1);
  permits.release();
  EXPECT_TRUE(permits.try_acquire());
  static_assert(Widest::max() == counting_semaphore<>::max());
}

// Each member must have one address, whose type names the class itself.
template <typename Class, typename Member>
constexpr bool is_member_of(Member Class::* /*member*/) {
  return true;
}

template <typename Lock>
constexpr bool kHasLockMembers =
    is_member_of<Lock>(&Lock::lock) && is_member_of<Lock>(&Lock::try_lock) &&
    is_member_of<Lock>(&Lock::unlock);

template <typename Lock, void (Lock::*kMember)()>
struct Calls {};

TEST(StdNames, HaveMembersWhoseAddressesCanBeTaken) {
  static_assert(kHasLockMembers<mutex> && kHasLockMembers<timed_mutex>);
  static_assert(kHasLockMembers<recursive_mutex> && kHasLockMembers<recursive_timed_mutex>);
  static_assert(kHasLockMembers<shared_mutex> && kHasLockMembers<shared_timed_mutex>);
  static_assert(is_member_of<shared_mutex>(&shared_mutex::lock_shared));
  static_assert(is_member_of<shared_mutex>(&shared_mutex::try_lock_shared));
  static_assert(is_member_of<shared_mutex>(&shared_mutex::unlock_shared));
  static_assert(is_member_of<shared_timed_mutex>(&shared_timed_mutex::lock_shared));
  static_assert(is_member_of<condition_variable>(&condition_variable::notify_one));
  static_assert(is_member_of<condition_variable_any>(&condition_variable_any::notify_all));
  static_assert(is_member_of<binary_semaphore>(&binary_semaphore::try_acquire));
  static_assert(is_member_of<latch>(&latch::try_wait) &&
                is_member_of<latch>(&latch::arrive_and_wait));
  static_assert(is_member_of<barrier<>>(&barrier<>::arrive) &&
                is_member_of<barrier<>>(&barrier<>::wait));
  static_assert(std::is_empty_v<Calls<timed_mutex, &timed_mutex::lock>>);

  latch done(1);
  counting_semaphore<> permits(0);
  barrier<> meeting(2);
  const std::jthread waits(&latch::wait, &done);
  const std::jthread counts(&latch::count_down, &done, 1);
  const std::jthread acquires(&counting_semaphore<>::acquire, &permits);
  const std::jthread releases(&counting_semaphore<>::release, &permits, 1);
  const std::jthread meets(&barrier<>::arrive_and_wait, &meeting);
  const std::jthread drops(&barrier<>::arrive_and_drop, &meeting);
}

TEST(StdNames, TakeTheStandardsTemplateArguments) {
  timed_mutex lock;
  EXPECT_TRUE((lock.try_lock_for<int, std::milli>(std::chrono::duration<int>(1))));
  lock.unlock();
  binary_semaphore permits(1);
  EXPECT_TRUE(
      permits.try_acquire_until<std::chrono::steady_clock>(std::chrono::steady_clock::now()));
}

// A clock that stands still, and shows each reading to the test.
struct WatchedClock {
  using duration = std::chrono::microseconds;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = std::chrono::time_point<WatchedClock>;
  static constexpr bool is_steady = false;

  static time_point now() {
    on_reading();
    return {};
  }

  static inline std::function<void()> on_reading;
};
constexpr WatchedClock::time_point kSoon(100us);

// The early readings come before the thread is queued, and the later ones while it is.
template <typename Wait>
void expect_the_clocks_exception(Wait wait) {
  for (int good_readings = 0; good_readings < 8; ++good_readings) {
    WatchedClock::on_reading = [left = good_readings]() mutable {
      if (left-- == 0) throw std::runtime_error("the clock is broken");
    };
    run_threads(1, [&](int) { EXPECT_THROW(wait(), std::runtime_error); });
  }
}

template <typename Lock>
void expect_the_clocks_exception_from() {
  Lock lock;
  lock.lock();
  expect_the_clocks_exception([&] { return lock.try_lock_until(kSoon); });
  if constexpr (std::is_same_v<Lock, shared_timed_mutex>) {
    expect_the_clocks_exception([&] { return lock.try_lock_shared_until(kSoon); });
  }
  lock.unlock();
  EXPECT_TRUE(std::unique_lock(lock, kSoon).owns_lock());
}

TEST(StdNames, LocksAndSemaphoresPassOnAClocksException) {
  expect_the_clocks_exception_from<timed_mutex>();
  expect_the_clocks_exception_from<recursive_timed_mutex>();
  expect_the_clocks_exception_from<shared_timed_mutex>();
  binary_semaphore permits(0);
  expect_the_clocks_exception([&] { return permits.try_acquire_until(kSoon); });
}

template <typename Condition>
void expect_the_clocks_exception_with_the_lock_held() {
  mutex lock;
  Condition changed;
  expect_the_clocks_exception([&] {
    std::unique_lock guard(lock);
    try {
      changed.wait_until(guard, kSoon, [] { return false; });
    } catch (...) {
      EXPECT_TRUE(lock.is_locked());
      throw;
    }
  });
}

TEST(StdNames, ConditionVariablesPassOnAClocksException) {
  expect_the_clocks_exception_with_the_lock_held<condition_variable>();
  expect_the_clocks_exception_with_the_lock_held<condition_variable_any>();
}

TEST(StdNames, OnlyAConditionVariableReadsTheClockUnderItsLock) {
  mutex lock;
  std::unique_lock guard(lock);
  int readings = 0;
  bool is_expected = true;
  WatchedClock::on_reading = [&] {
    EXPECT_EQ(lock.is_locked(), is_expected);
    if (++readings == 5) throw std::runtime_error("enough");
  };
  const auto never = [] { return false; };
  EXPECT_THROW(condition_variable().wait_until(guard, kSoon, never), std::runtime_error);
  readings = 0;
  is_expected = false;
  EXPECT_THROW(condition_variable_any().wait_until(guard, kSoon, never), std::runtime_error);
}

TEST(StdNames, AReleaseBuildIgnoresAnUnlockThatGlibcIgnores) {
  if (internal::kDebug) GTEST_SKIP() << "a debug build reports these mistakes";
#ifndef PARKLOT_INTERNAL_UNDER_TSAN
  []() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    mutex plain;
    const internal::HeatPin as_if_contended(&plain);
    plain.unlock();
    EXPECT_TRUE(std::unique_lock(plain, std::try_to_lock).owns_lock());

    recursive_mutex recursive;
    recursive.unlock();
    const std::lock_guard held(recursive);
    std::thread(&recursive_mutex::unlock, &recursive).join();
    EXPECT_TRUE(recursive.is_held_by_this_thread());
  }();
#endif
}

TEST(StdNames, AConditionVariableTakesWhatConvertsToAGuard) {
  struct Wrapper {
    std::unique_lock<mutex> guard;
    operator std::unique_lock<mutex>&() { return guard; }  // NOLINT(google-explicit-constructor)
  };
  mutex lock;
  Wrapper wrapper{std::unique_lock(lock)};
  condition_variable changed;
  EXPECT_EQ(changed.wait_for(wrapper, 0s), cv_status::timeout);
  EXPECT_TRUE(lock.is_locked());
}

TEST(StdNames, NotifyAllAtThreadExitComesAfterTheThreadsOwnObjects) {
  struct Monitor {
    mutex lock;
    condition_variable changed;
    int stage = 0;
  };
  struct Local {
    Monitor* monitor;
    ~Local() { monitor->stage = 2; }
  };
  // Twice, because the means is set up anew each time.
  for (int round = 0; round < 2; ++round) {
    std::array<Monitor, 2> monitors;
    const std::jthread thread([&] {
#ifndef _WIN32
      thread_local const Local local{monitors.data()};
#endif
      for (Monitor& monitor : monitors) {
        std::unique_lock guard(monitor.lock);
        monitor.stage = 1;
        notify_all_at_thread_exit(monitor.changed, std::move(guard));
        EXPECT_TRUE(monitor.lock.is_locked());
      }
#ifdef _WIN32
      // There, thread_local objects may be destroyed later.
      const Local local{monitors.data()};
#endif
    });
    for (Monitor& monitor : monitors) {
      std::unique_lock guard(monitor.lock);
      monitor.changed.wait(guard, [&] { return monitor.stage != 0; });
    }
    EXPECT_EQ(monitors[0].stage, 2);
  }
}

}  // namespace
}  // namespace parklot::test

// Outside namespace parklot, where only the classes themselves can say what these names mean.
namespace {

template <typename Type, typename Destroy, typename... Args>
void destroy_by_name(Destroy destroy, Args... args) {
  alignas(Type) std::array<std::byte, sizeof(Type)> storage{};
  destroy(*std::construct_at(reinterpret_cast<Type*>(storage.data()), args...));
}

struct DerivedFromMutex : parklot::mutex {
  using mutex::mutex;
  void pass() {
    mutex::lock();
    mutex::unlock();
  }
};

TEST(StdNames, NameTheirDestructorsAndBases) {
  destroy_by_name<parklot::mutex>([](parklot::mutex& it) { it.~mutex(); });
  destroy_by_name<parklot::timed_mutex>([](parklot::timed_mutex& it) { it.~timed_mutex(); });
  destroy_by_name<parklot::recursive_mutex>(
      [](parklot::recursive_mutex& it) { it.~recursive_mutex(); });
  destroy_by_name<parklot::recursive_timed_mutex>(
      [](parklot::recursive_timed_mutex& it) { it.~recursive_timed_mutex(); });
  destroy_by_name<parklot::shared_mutex>([](parklot::shared_mutex& it) { it.~shared_mutex(); });
  destroy_by_name<parklot::shared_timed_mutex>(
      [](parklot::shared_timed_mutex& it) { it.~shared_timed_mutex(); });
  destroy_by_name<parklot::condition_variable>(
      [](parklot::condition_variable& it) { it.~condition_variable(); });
  destroy_by_name<parklot::condition_variable_any>(
      [](parklot::condition_variable_any& it) { it.~condition_variable_any(); });
  destroy_by_name<parklot::once_flag>([](parklot::once_flag& it) { it.~once_flag(); });
  destroy_by_name<parklot::counting_semaphore<>>(
      [](parklot::counting_semaphore<>& it) { it.~counting_semaphore(); }, 1);
  destroy_by_name<parklot::latch>([](parklot::latch& it) { it.~latch(); }, 1);
  destroy_by_name<parklot::barrier<>>([](parklot::barrier<>& it) { it.~barrier(); }, 1);
  DerivedFromMutex().pass();
}

}  // namespace
