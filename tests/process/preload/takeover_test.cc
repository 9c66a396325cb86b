// Which objects the preload takes over, and how it shares the lot. This program links parklot too,
// and sees the preload's waiters in the table. So it fails on glibc alone.
#include <pthread.h>

#include <atomic>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/key.h"
#include "parklot/parking/parking_lot.h"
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

TEST(Takeover, AHandlerMayInterruptTheProgramsOwnUseOfTheLot) {
  Tickets tickets;
  const Thread taker([&] { tickets.take(); });
  taker.await_asleep();
  unpark_one(&tickets.condition, [&](UnparkResult) {
    tickets.add(1);
    return Token{0};
  });
}

// As a garbage collector does. The two threads share no bucket, so only the lock of the heat flags
// could hold one up for the other. Each first wait with a mutex takes that lock, to warm its flag.
TEST(Takeover, AThreadMayWaitWhileItHasSuspendedAnother) {
  std::vector<Tickets> objects(4'096);
  const auto wait_on_next = [&objects](std::size_t& index, std::uint32_t side) {
    const auto is_own = [side](const void* key) { return internal::bucket_of(key) % 2 == side; };
    Tickets* tickets = nullptr;
    do {
      tickets = &objects[index++ % objects.size()];
    } while (!is_own(&tickets->condition) || !is_own(&tickets->mutex.__data.__count));
    const timespec past{};
    lock(tickets->mutex);
    pthread_cond_timedwait(&tickets->condition, &tickets->mutex, &past);
    unlock(tickets->mutex);
  };
  // A child for each try, since the flags soon all stay hot.
  for (int attempt = 0; attempt < 30; ++attempt) {
    ASSERT_TRUE(succeeds(start_child([&] {
      static std::atomic<bool> is_suspended = false;
      static std::atomic<int> waits = 0;
      static_cast<void>(std::signal(SIGUSR1, [](int) {
        is_suspended = true;
        for (;;) pause();
      }));
      const Thread worker([&] {
        for (std::size_t index = 0;; ++waits) wait_on_next(index, 0);
      });
      while (waits < 3) std::this_thread::yield();
      pthread_kill(worker.handle(), SIGUSR1);
      await_state([] { return is_suspended.load(); });
      for (std::size_t index = 0; index < 64;) wait_on_next(index, 1);
      _exit(0);
    })));
  }
}

}  // namespace
}  // namespace parklot::test
