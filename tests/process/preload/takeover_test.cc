// Which objects the preload takes over. This program links parklot too, and sees the preload's
// waiters in the table that the two share. So it fails on glibc alone.
#include <pthread.h>

#include <cstddef>

#include "gtest/gtest.h"
#include "parklot/parking/key.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

// How many threads are in the lot when one waits for the mutex.
std::size_t parked_for(pthread_mutex_t& mutex) {
  lock(mutex);
  const Thread waiter([&] {
    lock(mutex);
    unlock(mutex);
  });
  waiter.await_asleep();
  const std::size_t parked = parked_on(Key(&mutex.__data.__count, internal::KeyKind::kMutex));
  unlock(mutex);
  return parked;
}

std::size_t parked_for(Tickets& tickets) {
  const Thread waiter([&] { tickets.take(); });
  waiter.await_asleep();
  const std::size_t parked =
      parked_on(Key(&tickets.condition, internal::KeyKind::kPthreadCondition));
  tickets.add(1);
  return parked;
}

void expect_parked(const MutexKind& kind, clockid_t clock, int sharing, std::size_t parked) {
  Tickets tickets;
  initialize(tickets.mutex, kind);
  initialize(tickets.condition, clock, sharing);
  for (int use = 0; use < 2; ++use) {
    EXPECT_EQ(parked_for(tickets), parked) << kind.name;
    EXPECT_EQ(parked_for(tickets.mutex), parked) << kind.name;
  }
}

TEST(Takeover, PlainMutexesAndTheirConditionsAreParklots) {
  for (const MutexKind& kind : kPlainKinds) {
    expect_parked(kind, CLOCK_REALTIME, PTHREAD_PROCESS_PRIVATE, 1);
    expect_parked(kind, CLOCK_MONOTONIC, PTHREAD_PROCESS_PRIVATE, 1);
  }
}

TEST(Takeover, OtherMutexesAndTheirConditionsAreGlibcs) {
  for (const MutexKind& kind : kOtherKinds) {
    expect_parked(kind, CLOCK_REALTIME, PTHREAD_PROCESS_PRIVATE, 0);
  }
}

TEST(Takeover, ASharedConditionTakesItsMutexToGlibc) {
  expect_parked(kPlainKinds[0], CLOCK_REALTIME, PTHREAD_PROCESS_SHARED, 0);
}

TEST(Takeover, InitializingAgainTakesThemBack) {
  Tickets tickets;
  initialize(tickets.condition, CLOCK_REALTIME, PTHREAD_PROCESS_SHARED);
  EXPECT_EQ(parked_for(tickets), 0);
  initialize(tickets.mutex, kPlainKinds[0]);
  initialize(tickets.condition, CLOCK_REALTIME);
  EXPECT_EQ(parked_for(tickets), 1);
}

}  // namespace
}  // namespace parklot::test
