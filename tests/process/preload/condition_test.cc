// What glibc's condition variables do, which they must do under the preload too.
#include <pthread.h>
#include <sys/mman.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <limits>
#include <mutex>
#include <new>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

template <typename T>
T* map_shared() {
  return new (mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0))
      T;
}

// A lost wake is a hang.
void pass_tickets(Tickets& tickets) {
  std::deque<Thread> takers;
  for (int i = 0; i < 4; ++i) {
    takers.emplace_back([&] {
      for (int ticket = 0; ticket < 300; ++ticket) tickets.take();
    });
  }
  takers.front().await_asleep();
  for (int round = 0; round < 300; ++round) {
    tickets.add(1);
    tickets.add(3);
    if (round % 8 == 0) std::this_thread::yield();
  }
  takers.clear();
  EXPECT_EQ(tickets.count, 0);
}

TEST(Condition, WorksWithEveryKindOfMutexSharedOrNot) {
  for (const int sharing : {PTHREAD_PROCESS_PRIVATE, PTHREAD_PROCESS_SHARED}) {
    const auto check = [sharing](const MutexKind& kind) {
      SCOPED_TRACE(kind.name);
      Tickets tickets;
      initialize(tickets.mutex, kind);
      initialize(tickets.condition, CLOCK_REALTIME, sharing);
      pass_tickets(tickets);
      EXPECT_EQ(pthread_cond_destroy(&tickets.condition), 0);
      EXPECT_EQ(pthread_mutex_destroy(&tickets.mutex), 0);
    };
    for (const MutexKind& kind : kPlainKinds) check(kind);
    for (const MutexKind& kind : kOtherKinds) check(kind);
  }
}

// A time on one clock is far in the future, or long past, on the other.
TEST(Condition, KeepsItsClockWhateverMutexesItMeets) {
  for (const clockid_t clock : {CLOCK_REALTIME, CLOCK_MONOTONIC}) {
    pthread_cond_t condition;
    initialize(condition, clock);
    for (const MutexKind& kind : {kPlainKinds[0], kPlainKinds[0], kOtherKinds[0], kPlainKinds[0]}) {
      pthread_mutex_t mutex;
      initialize(mutex, kind);
      lock(mutex);
      timespec time = from_now(clock, 2ms);
      errno = EDOM;
      EXPECT_EQ(pthread_cond_timedwait(&condition, &mutex, &time), ETIMEDOUT);
      EXPECT_EQ(errno, EDOM);
      EXPECT_TRUE(has_passed(clock, time));
      const clockid_t other = clock == CLOCK_REALTIME ? CLOCK_MONOTONIC : CLOCK_REALTIME;
      time = from_now(other, 2ms);
      EXPECT_EQ(pthread_cond_clockwait(&condition, &mutex, other, &time), ETIMEDOUT);
      EXPECT_TRUE(has_passed(other, time));
      pthread_cond_signal(&condition);
      unlock(mutex);
    }
  }
}

TEST(Condition, ChecksItsTimeAndClockAndReturnsWithTheMutex) {
  Tickets tickets;
  lock(tickets.mutex);
  for (const auto& [time, error] : {std::pair(timespec{1, 1'000'000'000}, EINVAL),
                                    {{-1, -1}, EINVAL},
                                    {{0, 0}, ETIMEDOUT},
                                    {{std::numeric_limits<time_t>::min(), 0}, ETIMEDOUT}}) {
    EXPECT_EQ(pthread_cond_timedwait(&tickets.condition, &tickets.mutex, &time), error);
    EXPECT_EQ(pthread_cond_clockwait(&tickets.condition, &tickets.mutex, CLOCK_MONOTONIC, &time),
              error);
    EXPECT_EQ(pthread_cond_clockwait(&tickets.condition, &tickets.mutex, CLOCK_BOOTTIME, &time),
              EINVAL);
    EXPECT_EQ(pthread_mutex_trylock(&tickets.mutex), EBUSY);
  }
}

TEST(Condition, ReportsTheErrorsOfItsMutex) {
  Tickets tickets;
  initialize(tickets.mutex, {"errorcheck", PTHREAD_MUTEX_ERRORCHECK});
  EXPECT_EQ(pthread_cond_wait(&tickets.condition, &tickets.mutex), EPERM);

  initialize(tickets.mutex, {.name = "robust", .robustness = PTHREAD_MUTEX_ROBUST});
  lock(tickets.mutex);
  const Thread dies([&] {
    lock(tickets.mutex);
    pthread_cond_signal(&tickets.condition);
  });
  EXPECT_EQ(pthread_cond_wait(&tickets.condition, &tickets.mutex), EOWNERDEAD);
  pthread_mutex_consistent(&tickets.mutex);
  unlock(tickets.mutex);
}

TEST(Condition, ItsWaiterKeepsTheMutexFromBeingDestroyed) {
  Tickets tickets;
  Thread taker([&] { tickets.take(); });
  taker.await_asleep();
  EXPECT_EQ(pthread_mutex_destroy(&tickets.mutex), EBUSY);
  tickets.add(1);
  taker.join();
  EXPECT_EQ(pthread_mutex_destroy(&tickets.mutex), 0);
}

TEST(Condition, AWaitWithoutTheLockEndsWithIt) {
  Tickets tickets;
  const timespec past{};
  EXPECT_EQ(pthread_cond_timedwait(&tickets.condition, &tickets.mutex, &past), ETIMEDOUT);
  EXPECT_EQ(pthread_mutex_trylock(&tickets.mutex), EBUSY);
  unlock(tickets.mutex);
  pass_tickets(tickets);
}

TEST(Condition, ServesTwoMutexesAtOnce) {
  for (const MutexKind& second : {kPlainKinds[0], kOtherKinds[0]}) {
    for (const bool all : {false, true}) {
      pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
      std::array<pthread_mutex_t, 2> mutexes{};
      initialize(mutexes[1], second);
      std::atomic<bool> is_open = false;
      std::deque<Thread> waiters;
      for (pthread_mutex_t& mutex : mutexes) {
        waiters.emplace_back([&] {
          lock(mutex);
          while (!is_open) EXPECT_EQ(pthread_cond_wait(&condition, &mutex), 0);
          unlock(mutex);
        });
        waiters.back().await_asleep();
      }
      for (pthread_mutex_t& mutex : mutexes) lock(mutex);
      is_open = true;
      all ? pthread_cond_broadcast(&condition) : pthread_cond_signal(&condition);
      pthread_cond_signal(&condition);
      for (pthread_mutex_t& mutex : mutexes) unlock(mutex);
    }
  }
}

TEST(Condition, APrivateAndASharedOneMayHaveOneMutex) {
  Tickets tickets;
  pthread_cond_t shared;
  initialize(shared, CLOCK_REALTIME, PTHREAD_PROCESS_SHARED);
  Thread early([&] { tickets.take(); });
  early.await_asleep();
  lock(tickets.mutex);
  Thread late([&] { tickets.take(); });
  late.await_asleep();
  const timespec past{};
  EXPECT_EQ(pthread_cond_timedwait(&shared, &tickets.mutex, &past), ETIMEDOUT);
  EXPECT_EQ(pthread_mutex_trylock(&tickets.mutex), EBUSY);
  unlock(tickets.mutex);
  tickets.add(1);
  tickets.add(1);
  early.join();
  late.join();
  pass_tickets(tickets);
  EXPECT_EQ(pthread_mutex_destroy(&tickets.mutex), 0);
}

TEST(Condition, WakesNobodyWithoutASignal) {
  Rally rally;
  const Thread other([&] { rally.play(1, 20'000); });
  rally.play(0, 20'000);
}

TEST(Condition, ASignalWakesOneWaiterAndThatIsTheOldest) {
  Tickets tickets;
  std::vector<int> woken;
  std::deque<Thread> waiters;
  const auto count_woken = [&] {
    lock(tickets.mutex);
    const std::size_t count = woken.size();
    unlock(tickets.mutex);
    return count;
  };
  const auto add_waiter = [&](int number) {
    waiters.emplace_back([&, number] {
      lock(tickets.mutex);
      pthread_cond_wait(&tickets.condition, &tickets.mutex);
      woken.push_back(number);
      unlock(tickets.mutex);
    });
    waiters.back().await_asleep();
  };
  for (int number = 0; number < 3; ++number) add_waiter(number);
  for (std::size_t signals = 1; signals <= 3; ++signals) {
    pthread_cond_signal(&tickets.condition);
    await_state([&] { return count_woken() >= signals; });
    EXPECT_EQ(count_woken(), signals);
  }
  EXPECT_EQ(woken, (std::vector{0, 1, 2}));
}

TEST(Condition, ASharedOneWorksBetweenProcesses) {
  auto& [there, back] = *map_shared<std::array<Tickets, 2>>();
  for (Tickets* tickets : {&there, &back}) {
    initialize(tickets->mutex, {.name = "shared", .sharing = PTHREAD_PROCESS_SHARED});
    initialize(tickets->condition, CLOCK_MONOTONIC, PTHREAD_PROCESS_SHARED);
  }
  const auto play = [](Tickets& in, Tickets& out) {
    for (int round = 0; round < 200; ++round) {
      out.add(1);
      in.take();
    }
  };
  const pid_t child = start_child([&, in = &there, out = &back] { play(*in, *out); });
  play(back, there);
  EXPECT_TRUE(succeeds(child));
}

TEST(Condition, MayBeUnmappedRightAfterABroadcast) {
  for (int round = 0; round < 100; ++round) {
    auto* condition = map_shared<pthread_cond_t>();
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    int waiting = 0;
    bool is_gone = false;
    std::deque<Thread> waiters;
    for (int i = 0; i < 3; ++i) {
      waiters.emplace_back([&] {
        lock(mutex);
        for (++waiting; !is_gone;) {
          const timespec soon = from_now(CLOCK_REALTIME, 30us);
          pthread_cond_timedwait(condition, &mutex, &soon);
        }
        unlock(mutex);
      });
    }
    await_state([&] {
      lock(mutex);
      if (waiting == 3) return true;
      unlock(mutex);
      return false;
    });
    is_gone = true;
    pthread_cond_broadcast(condition);
    EXPECT_EQ(pthread_cond_destroy(condition), 0);
    munmap(condition, sizeof *condition);
    unlock(mutex);
  }
}

// As a static one is by the threads that run on while the program exits.
TEST(Condition, StillWorksAfterItIsDestroyed) {
  Tickets tickets;
  pass_tickets(tickets);
  EXPECT_EQ(pthread_cond_destroy(&tickets.condition), 0);
  pass_tickets(tickets);
}

TEST(Condition, AForkedChildMayMakeAnAwaitedOneAnew) {
  Tickets tickets;
  Thread taker([&] { tickets.take(); });
  taker.await_asleep();
  EXPECT_TRUE(succeeds(start_child([&] {
    initialize(tickets.condition, CLOCK_REALTIME);
    Thread own([&] { tickets.take(); });
    own.await_asleep();
    tickets.add(1);
  })));
  tickets.add(1);
}

// Some of these calls are inline, and some are in libstdc++.
TEST(Condition, TheStandardLibrarysWorks) {
  std::mutex mutex;
  std::condition_variable changed;
  int turn = 0;
  const auto play = [&](int side) {
    for (int round = 0; round < 2'000; ++round) {
      std::unique_lock guard(mutex);
      const auto is_ours = [&] { return turn % 2 == side; };
      if (side == 0 || !changed.wait_for(guard, 1h, is_ours)) changed.wait(guard, is_ours);
      ++turn;
      changed.notify_one();
    }
  };
  Thread other([&] { play(1); });
  play(0);
  other.join();
  EXPECT_EQ(turn, 4'000);
}

}  // namespace
}  // namespace parklot::test
