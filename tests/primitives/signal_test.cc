// Semaphore, Latch, Barrier, Event and BitMutex. Their timed waits are in timeout_test.cc.
#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <stop_token>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/primitives/select.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

static_assert(sizeof(Semaphore) == 4 && sizeof(Latch) == 4 && sizeof(Barrier<>) <= 16 &&
              sizeof(Event) == 1);

template <typename... T>
constexpr bool kStatic =
    ((std::is_trivially_destructible_v<T> && !std::is_move_constructible_v<T>) && ...);
static_assert(kStatic<Semaphore, Latch, Barrier<>, Event>);

static_assert(binary_semaphore::max() == 1 && counting_semaphore<7>::max() == 7 &&
              counting_semaphore<>::max() == INT32_MAX && latch::max() == INT32_MAX &&
              barrier<>::max() == INT32_MAX);
static_assert(!std::is_same_v<binary_semaphore, counting_semaphore<2>>);
static_assert(!std::is_convertible_v<int, binary_semaphore> && !std::is_convertible_v<int, latch> &&
              !std::is_convertible_v<int, barrier<>>);
static_assert(std::is_move_assignable_v<barrier<>::arrival_token>);

// Threads that run `body`, and have parked on `key` in turn.
class Parked {
 public:
  Parked(Key key, std::size_t count, absl::FunctionRef<void(std::size_t)> body) {
    for (std::size_t i = 0; i < count; ++i) {
      threads_.emplace_back(body, i);
      await_parked(key, i + 1);
    }
  }
  ~Parked() {
    for (std::thread& thread : threads_) thread.join();
  }

 private:
  std::vector<std::thread> threads_;
};

// One thread frees each object as soon as its wait ends, perhaps before `release` has returned.
// The sanitizers are the judges of that, and of the order of `news`.
template <typename T>
void free_at_once(T* (*make)(), void (*wait)(T&), void (*release)(T&)) {
  constexpr std::size_t kRounds = 48;
  std::array<T*, kRounds> objects{};
  std::array<bool, kRounds> news{};
  for (T*& object : objects) object = make();
  std::thread waiter([&] {
    for (std::size_t i = 0; i < kRounds; ++i) {
      wait(*objects[i]);
      delete objects[i];
      EXPECT_TRUE(news[i]);
    }
  });
  for (std::size_t i = 0; i < kRounds; ++i) {
    if (i % 8 == 0) await_parked(key_of(*objects[i]), 1);
    news[i] = true;
    release(*objects[i]);
  }
  waiter.join();
}

TEST(Signals, MayBeFreedAtOnce) {
  free_at_once<Semaphore>([] { return new Semaphore; }, [](Semaphore& s) { s.acquire(); },
                          [](Semaphore& s) { s.release(); });
  free_at_once<Latch>([] { return new Latch(1); }, [](Latch& l) { l.wait(); },
                      [](Latch& l) { l.count_down(); });
  free_at_once<Event>([] { return new Event; }, [](Event& e) { e.wait(); },
                      [](Event& e) { e.set(); });
  free_at_once<Barrier<>>([] { return new Barrier<>(2); },
                          [](Barrier<>& b) { b.arrive_and_wait(); },
                          [](Barrier<>& b) { static_cast<void>(b.arrive()); });
  const auto make_locked = [] {
    auto* word = new LockedWord;
    word->lock();
    return word;
  };
  free_at_once<LockedWord>(
      make_locked, [](LockedWord& w) { const std::lock_guard guard(w); },
      [](LockedWord& w) { w.unlock(); });
}

TEST(Signals, HaveConstantConstructorsUnderTheStandardsNames) {
  static constinit binary_semaphore turn(1);
  static constinit counting_semaphore<3> permits(0);
  static constinit latch ready(1);
  static constinit barrier<> alone(1);
  static constinit Event event;
  for (int repeat = 0; repeat < 2; ++repeat) {
    EXPECT_TRUE(turn.try_acquire());
    EXPECT_FALSE(turn.try_acquire() || permits.try_acquire() || ready.try_wait() || event.is_set());
    turn.release();
    alone.arrive_and_wait();
  }

  int phases = 0;
  barrier deduced(1, [&]() noexcept { ++phases; });
  deduced.arrive_and_wait();
  EXPECT_EQ(phases, 1);
}

TEST(Semaphore, CountsItsPermits) {
  Semaphore semaphore(2);
  semaphore.release(0);
  semaphore.release(3);
  semaphore.acquire();
  for (int i = 0; i < 4; ++i) EXPECT_TRUE(semaphore.try_acquire());
  EXPECT_FALSE(semaphore.try_acquire());
  semaphore.release(Semaphore::max());
  EXPECT_TRUE(semaphore.try_acquire());
}

TEST(Semaphore, TwoReleasesBackToBackWakeTwoWaiters) {
  Semaphore semaphore;
  const auto acquire = [&](std::size_t) { semaphore.acquire(); };
  for (int round = 0; round < 8; ++round) {
    {
      const Parked waiters(key_of(semaphore), 2, acquire);
      semaphore.release();
      semaphore.release();
    }
    EXPECT_FALSE(semaphore.try_acquire());
  }
}

TEST(Semaphore, WakesOneWaiterForEachPermitInOrder) {
  Semaphore semaphore;
  std::atomic<unsigned> through = 0;
  const auto acquire = [&](std::size_t i) {
    semaphore.acquire();
    through |= 1U << i;
  };
  {
    const Parked waiters(key_of(semaphore), 4, acquire);
    semaphore.release(0);
    EXPECT_EQ(parked_on(key_of(semaphore)), 4U);
    semaphore.release(2);
    EXPECT_EQ(parked_on(key_of(semaphore)), 2U);
    await([&] { return through == 0b0011; });
    semaphore.release(3);
  }
  EXPECT_TRUE(semaphore.try_acquire());
  EXPECT_FALSE(semaphore.try_acquire());
}

// A pool of one connection, whose holder gives it back and asks again at once.
TEST(Semaphore, ServesAWaiterThatKeepsLosing) {
  for (const bool selects : {false, true}) {
    Semaphore pool(1);
    pool.acquire();
    std::atomic<bool> is_served = false;
    std::thread waiter([&] {
      selects ? static_cast<void>(select(on_acquire(pool))) : pool.acquire();
      is_served = true;
    });
    // To the waiter, each of these wakes is a release whose permit another thread has taken.
    for (std::uint32_t turn = 0; turn < internal::tuning::kMostLostRaces; ++turn) {
      await_parked(key_of(pool), 1);
      unpark_one(key_of(pool));
    }
    await_parked(key_of(pool), 1);
    pool.release();
    const bool has_barged = pool.try_acquire();
    EXPECT_FALSE(has_barged);
    if (has_barged) pool.release();
    waiter.join();
    EXPECT_TRUE(is_served);
    EXPECT_FALSE(pool.try_acquire());
  }
}

TEST(Semaphore, AWaiterThatIsWokenInVainKeepsItsPlace) {
  Semaphore semaphore;
  std::atomic<unsigned> through = 0;
  const auto acquire = [&](std::size_t i) {
    semaphore.acquire();
    through |= 1U << i;
  };
  const Parked waiters(key_of(semaphore), 2, acquire);
  unpark_one(key_of(semaphore));
  await_parked(key_of(semaphore), 2);
  semaphore.release();
  await([&] { return through != 0; });
  EXPECT_EQ(through, 0b01U);
  semaphore.release();
}

TEST(Latch, OpensAtZeroAndStaysOpen) {
  EXPECT_TRUE(Latch(0).try_wait());
  Latch largest(Latch::max());
  largest.count_down(Latch::max() - 1);
  EXPECT_FALSE(largest.try_wait());
  largest.arrive_and_wait();
  largest.count_down(0);
  largest.wait();
  EXPECT_TRUE(largest.try_wait());
}

TEST(Latch, OnlyTheLastCountReleasesTheWaiters) {
  Latch latch(8);
  int news = 0;
  const auto arrive = [&](std::size_t) {
    latch.arrive_and_wait(2);
    EXPECT_EQ(news, 1);
  };
  const Parked waiters(key_of(latch), 3, arrive);
  latch.count_down();
  // As a late wake for an earlier latch at this address would.
  EXPECT_EQ(unpark_all(key_of(latch)), 3U);
  await_parked(key_of(latch), 3);
  news = 1;
  latch.count_down();
}

TEST(Barrier, CompletesEachPhaseOnceWhileThreadsDropOut) {
  constexpr int kThreads = 4;
  constexpr int kPhasesEach = 25;
  std::array<int, kThreads> reached{};
  int phase = 0;
  Barrier barrier(kThreads, [&]() noexcept {
    ++phase;
    for (int i = 0; i < kThreads; ++i) {
      EXPECT_EQ(reached[static_cast<std::size_t>(i)], std::min(phase, (i + 1) * kPhasesEach));
    }
  });
  run_threads(kThreads, [&](int i) {
    int& mine = reached[static_cast<std::size_t>(i)];
    while (++mine < (i + 1) * kPhasesEach) {
      barrier.arrive_and_wait();
      EXPECT_EQ(phase, mine);
    }
    barrier.arrive_and_drop();
  });
  EXPECT_EQ(phase, kThreads * kPhasesEach);
}

TEST(Barrier, ArrivingAndWaitingAreSeparateSteps) {
  auto owned = std::make_unique<int>(0);
  const int& phases = *owned;
  Barrier barrier(3, [count = std::move(owned)]() mutable noexcept { ++*count; });
  auto token = barrier.arrive(2);
  EXPECT_EQ(phases, 0);
  static_cast<void>(barrier.arrive());
  EXPECT_EQ(phases, 1);
  // The token of the phase before does not block.
  static_cast<void>(barrier.arrive());
  barrier.wait(std::move(token));  // NOLINT(performance-move-const-arg)
  EXPECT_EQ(phases, 1);
}

TEST(Barrier, WaitersStayParkedUntilTheCompletionHasReturned) {
  Key key;
  std::size_t parked_during_completion = 0;
  Barrier barrier(3, [&]() noexcept { parked_during_completion = parked_on(key); });
  key = key_of(barrier);
  const auto arrive = [&](std::size_t) {
    barrier.arrive_and_wait();
    EXPECT_EQ(parked_during_completion, 2U);
  };
  const Parked waiters(key, 2, arrive);
  // As the late wake of the phase before would.
  EXPECT_EQ(unpark_all(key), 2U);
  await_parked(key, 2);
  barrier.arrive_and_wait();
}

TEST(Event, StaysSetUntilItIsReset) {
  Event event;
  event.reset();
  EXPECT_FALSE(event.is_set());
  event.set();
  event.set();
  event.wait();
  EXPECT_TRUE(event.is_set());
  event.reset();
  EXPECT_FALSE(event.is_set() || event.wait_for(std::chrono::microseconds(100)));
  event.set();
  EXPECT_TRUE(event.is_set());
}

TEST(Event, ASetReleasesAllWhoAreParkedHoweverSoonAResetFollows) {
  Event event;
  const auto wait = [&](std::size_t) { event.wait(); };
  for (int round = 0; round < 2; ++round) {
    const Parked waiters(key_of(event), 3, wait);
    event.reset();
    EXPECT_EQ(parked_on(key_of(event)), 3U);
    event.set();
    event.reset();
    EXPECT_EQ(parked_on(key_of(event)), 0U);
  }
}

template <typename Word, unsigned kLocked, unsigned kParked>
void take_turns_among_set_bits() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
  using View = BitMutex<Word, kLocked, kParked>;
  constexpr auto kOthers = static_cast<Word>(~View::kMask);
  std::atomic<Word> word = kOthers;
  View mutex(word);
  ASSERT_TRUE(mutex.try_lock());
  EXPECT_TRUE(word == (kOthers | Word{1} << kLocked) && View(word).is_locked());
  EXPECT_FALSE(View(word).try_lock());
  std::thread waiter([&] { const std::lock_guard guard(mutex); });
  await([&] { return word == static_cast<Word>(~Word{0}); });
  mutex.unlock();
  waiter.join();
  EXPECT_TRUE(word == kOthers && !mutex.is_locked());
}

TEST(BitMutex, UsesOnlyItsTwoBitsOfAnyWord) {
  take_turns_among_set_bits<std::uint8_t, 7, 0>();
  take_turns_among_set_bits<std::uint64_t, 63, 32>();
}

TEST(BitMutex, TwoLocksAndACountShareAWord) {
  constexpr std::uint32_t kThreads = 4;
  constexpr std::uint32_t kRounds = 2'000;
  std::atomic<std::uint32_t> word = 0;
  BitMutex<std::uint32_t, 0> low(word);
  BitMutex<std::uint32_t, 2> high(word);
  std::uint32_t under_low = 0;
  std::uint32_t under_high = 0;
  run_threads(kThreads, [&](int) {
    for (std::uint32_t round = 0; round < kRounds; ++round) {
      word.fetch_add(16, std::memory_order_relaxed);
      {
        const std::lock_guard guard(high);
        ++under_high;
      }
      const std::lock_guard guard(low);
      ++under_low;
      if (round % 256 == 0) std::this_thread::yield();
    }
  });
  EXPECT_EQ(under_low, kThreads * kRounds);
  EXPECT_EQ(under_high, kThreads * kRounds);
  EXPECT_EQ(word, 16 * kThreads * kRounds);
}

TEST(BitMutex, AWaiterThatHasLostAndIsStarvingIsHandedTheLock) {
  LockedWord lock;
  Event checked;
  std::vector<std::size_t> order;
  lock.lock();
  const auto take_turn = [&](std::size_t i) {
    const std::lock_guard guard(lock);
    order.push_back(i);
    checked.wait();
  };
  {
    const Parked waiters(key_of(lock), 2, take_turn);
    // To the first waiter this is an unlock and a relock.
    const auto make_it_lose = [&] {
      unpark_one(key_of(lock));
      await_parked(key_of(lock), 2);
    };
    make_it_lose();
    const auto starving =
        Deadline::after(std::chrono::nanoseconds(internal::tuning::kFairnessDelay));
    await([&] { return starving.expired(); });
    make_it_lose();
    lock.unlock();
    const bool barged = lock.try_lock();
    EXPECT_FALSE(barged);
    if (barged) lock.unlock();
    checked.set();
  }
  EXPECT_TRUE(order == (std::vector<std::size_t>{0, 1}));
  EXPECT_EQ(lock.word, 0U);
}

TEST(BitMutex, AHolderThatRelocksAtOnceStarvesNobody) {
  constexpr int kWaiters = 3;
  LockedWord lock;
  int served = 0;
  lock.lock();
  const auto take_turn = [&](std::size_t) {
    const std::lock_guard guard(lock);
    ++served;
  };
  const Parked waiters(key_of(lock), kWaiters, take_turn);
  while (served < kWaiters) {
    await_parked(key_of(lock), static_cast<std::size_t>(kWaiters - served));
    lock.unlock();
    lock.lock();
  }
  lock.unlock();
}

void expect_death([[maybe_unused]] const char* message, [[maybe_unused]] void (*mistake)()) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH_IF_SUPPORTED(mistake(), message);
}

TEST(SignalsDeathTest, CountsOutOfRange) {
  expect_death("a Semaphore's count must be 0 to max", [] { const Semaphore semaphore(-1); });
  expect_death("a Latch's count must be 0 to max", [] { const Latch latch(-1); });
  expect_death("a Barrier's count must be 0 to max", [] { const Barrier<> barrier(-1); });
  expect_death("Semaphore was released by a negative count", [] { Semaphore(1).release(-1); });
  expect_death("Semaphore was released .* beyond max",
               [] { Semaphore(1).release(Semaphore::max()); });
  expect_death("Latch was counted down by a negative count", [] { Latch(1).count_down(-1); });
  expect_death("Latch was counted down .* below zero", [] { Latch(1).count_down(2); });
  const char* arrival = "an arrival at a Barrier must count from 1 to the number still expected";
  expect_death(arrival, [] { static_cast<void>(Barrier<>(1).arrive(0)); });
  expect_death(arrival, [] { static_cast<void>(Barrier<>(1).arrive(2)); });
  expect_death(arrival, [] { Barrier<>(0).arrive_and_drop(); });
}

TEST(SignalsDeathTest, UnlockingAFreeBitMutex) {
  expect_death("unlock of a BitMutex that is not locked", [] { LockedWord().unlock(); });
}

// `wait(stop, timeout...)` is one of the signal's waits, and `release()` lets two waiters through.
void expect_only_its_own_stop_to_end_a_wait(Key key, auto wait, auto release) {
  std::jthread stopped([&](const std::stop_token& stop) {
    EXPECT_FALSE(wait(stop));
    EXPECT_FALSE(wait(stop, std::chrono::hours(1)));
  });
  std::jthread other([&](const std::stop_token& stop) { EXPECT_TRUE(wait(stop)); });
  await_parked(key, 2);
  stopped = {};
  EXPECT_EQ(parked_on(key), 1U);
  std::stop_source source;
  EXPECT_FALSE(wait(source.get_token(), std::chrono::milliseconds(1)));
  release();
  other.join();
  source.request_stop();
  EXPECT_TRUE(wait(source.get_token()));
}

TEST(StoppableSignals, EndOnlyByTheirOwnStop) {
  const auto wait_on = [](const auto& signal) {
    return [&signal](const std::stop_token& stop, auto... timeout) {
      if constexpr (sizeof...(timeout) == 0) {
        return signal.wait(stop);
      } else {
        return signal.wait_for(timeout..., stop);
      }
    };
  };
  Event event;
  expect_only_its_own_stop_to_end_a_wait(key_of(event), wait_on(event), [&] { event.set(); });
  Latch countdown(1);
  expect_only_its_own_stop_to_end_a_wait(key_of(countdown), wait_on(countdown),
                                         [&] { countdown.count_down(); });
  Semaphore semaphore;
  const auto acquire = [&](const std::stop_token& stop, auto... timeout) {
    if constexpr (sizeof...(timeout) == 0) {
      return semaphore.acquire(stop);
    } else {
      return semaphore.try_acquire_for(timeout..., stop);
    }
  };
  expect_only_its_own_stop_to_end_a_wait(key_of(semaphore), acquire, [&] { semaphore.release(2); });
}

}  // namespace
}  // namespace parklot::test
