// Code that is valid with std:: in place of parklot:: must compile and work.
#include <array>
#include <chrono>
#include <mutex>
#include <thread>
#include <type_traits>
#include <utility>

#include "gtest/gtest.h"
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
