#include "parklot/primitives/once.h"

#include <memory>
#include <new>
#include <stdexcept>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

TEST(Once, ForwardsItsArgumentsToTheFirstCallOnly) {
  Once once;
  int sum = 0;
  const auto add = [](int& to, std::unique_ptr<int> amount) { return to += *amount; };
  EXPECT_FALSE(once.is_completed());
  once.call_once(add, sum, std::make_unique<int>(1));
  once.call_once(add, sum, std::make_unique<int>(2));
  EXPECT_TRUE(once.is_completed());
  EXPECT_EQ(sum, 1);
}

TEST(Once, RacingCallersAllSeeTheOneCall) {
  for (int round = 0; round < 30; ++round) {
    Once once;
    int calls = 0;
    run_threads(4, [&](int) {
      once.call_once([&] {
        if (round % 2 == 0) await_parked(key_of(once), 3);
        ++calls;
      });
      EXPECT_EQ(calls, 1);
    });
  }
}

TEST(Once, AfterAThrowExactlyOneWaitingCallerRuns) {
  Once once;
  int calls = 0;
  std::thread others;
  const auto call = [&](int) {
    once.call_once([&] { ++calls; });
    EXPECT_EQ(calls, 1);
  };
  const auto fail = [&] {
    others = std::thread([&] { run_threads(3, call); });
    await_parked(key_of(once), 3);
    throw std::runtime_error("first");
  };
  EXPECT_THROW(once.call_once(fail), std::runtime_error);
  others.join();
  EXPECT_TRUE(once.is_completed());
}

TEST(Once, WaitOutlastsAFailedAttemptAndMayThenDeleteIt) {
  auto* once = new Once;
  const Key key = key_of(*once);
  int value = 0;
  std::thread waiter([&] {
    once->wait();
    EXPECT_EQ(value, 1);
    delete once;
  });
  await_parked(key, 1);
  EXPECT_THROW(once->call_once([] { throw std::runtime_error("first"); }), std::runtime_error);
  await_parked(key, 1);
  once->call_once([&] { value = 1; });
  waiter.join();
}

}  // namespace
}  // namespace parklot::test

// Outside the library's namespace, where the bare name is not otherwise in scope.
namespace {

struct DerivedFlag : parklot::once_flag {
  DerivedFlag() : once_flag() {}
  once_flag& base() { return *this; }
};

TEST(Once, AnswersToItsStandardName) {
  DerivedFlag derived;
  parklot::call_once(derived.base(), [] {});
  EXPECT_TRUE(derived.is_completed());

  parklot::once_flag flag;
  parklot::call_once(flag, [] {});
  flag.~once_flag();
  new (&flag) parklot::once_flag;
  EXPECT_FALSE(flag.is_completed());
}

}  // namespace
