// Runs the examples of custom-primitives.md, and its lost wake-up.
#include "parklot/docs/examples/custom_primitives.h"

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <stop_token>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

// The waker runs both its lines between the waiter's look at `ready` and its park.
ParkStatus park_just_after_the_wake(bool validates) {
  std::atomic<bool> ready = false;
  EXPECT_FALSE(ready);
  std::thread([&] {
    ready = true;
    EXPECT_EQ(unpark_all(&ready), 0U);
  }).join();
  // Nobody is left to wake this thread, so only the deadline keeps the test from hanging.
  const Deadline deadline = Deadline::after(std::chrono::milliseconds(5));
  return park(&ready, [&] { return !validates || !ready; }, deadline).status;
}

TEST(LostWakeUp, HappensIfValidateDoesNotLook) {
  EXPECT_EQ(park_just_after_the_wake(/*validates=*/false), ParkStatus::kTimedOut);
}

TEST(LostWakeUp, IsPreventedIfItDoes) {
  EXPECT_EQ(park_just_after_the_wake(/*validates=*/true), ParkStatus::kInvalid);
}

TEST(LostWakeUp, CannotComeBetweenValidateAndTheQueue) {
  std::atomic<bool> ready = false;
  std::atomic<bool> has_looked = false;
  std::thread waker([&] {
    await([&] { return has_looked.load(); });
    ready = true;
    EXPECT_EQ(unpark_all(&ready), 1U);
  });
  // A real `validate` must not wait. This one does, to give the waker every chance.
  const auto validate = [&] {
    const bool waits = !ready;
    has_looked = true;
    await([&] { return ready.load(); });
    return waits;
  };
  EXPECT_EQ(park(&ready, validate).status, ParkStatus::kUnparked);
  waker.join();
}

TEST(OneShotEvent, ReleasesEarlyAndLateWaitersAndIgnoresAStrayWake) {
  OneShotEvent event;
  int news = 0;
  std::thread waiters([&] {
    run_threads(3, [&](int) {
      event.wait();
      EXPECT_EQ(news, 1);
    });
  });
  await_parked(&event, 3);
  EXPECT_EQ(unpark_all(&event), 3U);
  await_parked(&event, 3);
  news = 1;
  event.set();
  waiters.join();
  event.wait();
}

TEST(ObjectHeader, CountsReferencesBesideItsLock) {
  constexpr int kThreads = 4;
  constexpr int kRounds = 1'000;
  struct Object {
    ObjectHeader header;
    int value = 0;
  };
  auto* object = new Object;
  for (int i = 1; i < kThreads; ++i) object->header.retain();
  std::atomic<int> final_value = 0;
  run_threads(kThreads, [&](int) {
    for (int round = 0; round < kRounds; ++round) {
      object->header.retain();
      const std::lock_guard guard(object->header);
      ++object->value;
      EXPECT_FALSE(object->header.release());
    }
    if (!object->header.release()) return;
    final_value += object->value;
    delete object;
  });
  EXPECT_EQ(final_value, kThreads * kRounds);
}

TEST(Conditions, WakesOnlyThoseWhoWantWhatWasRaised) {
  Conditions conditions;
  std::thread first([&] { EXPECT_EQ(conditions.wait_any(0b0011), 0b0001U); });
  await_parked(&conditions, 1);
  std::thread second([&] { EXPECT_EQ(conditions.wait_any(0b1100), 0b0100U); });
  await_parked(&conditions, 2);
  conditions.raise(0b1'0000);
  EXPECT_EQ(parked_on(&conditions), 2U);
  conditions.raise(0b0100);
  second.join();
  EXPECT_EQ(parked_on(&conditions), 1U);
  conditions.raise(0b0001);
  first.join();
  EXPECT_EQ(conditions.wait_any(0b0111), 0b0101U);
}

TEST(Progress, AWaitEndsAtItsGoalItsDeadlineOrItsStop) {
  using parklot::Deadline;
  Progress progress;
  EXPECT_FALSE(progress.wait(1, Deadline::after(std::chrono::milliseconds(1)), {}));
  const std::jthread patient([&] { EXPECT_TRUE(progress.wait(2, Deadline::never(), {})); });
  std::jthread stopped([&](const std::stop_token& stop) {
    EXPECT_FALSE(progress.wait(2, Deadline::never(), stop));
  });
  parklot::test::await_parked(&progress, 2);
  progress.advance(1);
  parklot::test::await_parked(&progress, 2);
  stopped = {};
  parklot::test::await_parked(&progress, 1);
  progress.advance(1);
}

}  // namespace
}  // namespace parklot::test
