// As in scenarios.cc, guarded data is plain and the tests' own atomics are relaxed.
#include "parklot/tests/stress/signal_scenarios.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "parklot/primitives/barrier.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/semaphore.h"
#include "parklot/primitives/seq_lock.h"

namespace parklot::soak {
namespace {

constexpr std::memory_order kRelaxed = std::memory_order_relaxed;

// Every word holds the number of writes so far.
using Words = std::array<std::size_t, 5>;

std::size_t count_in(const Words& words) {
  check(std::ranges::count(words, words[0]) == std::ssize(words), "no value is torn");
  return words[0];
}

// For scenarios in which every thread waits in every lap.
std::size_t laps_of(const Round& round) { return std::min<std::size_t>(round.steps, 100); }

template <typename Signal>
void wait_somehow(const Signal& signal, Random& random) {
  if (random.one_in(2) || !signal.wait_for(random.timeout())) signal.wait();
}

template <typename View>
bool visit_somehow(View mutex, std::size_t& visits, Random& random) {
  if (random.one_in(2)) {
    mutex.lock();
  } else if (!(random.one_in(4) ? mutex.try_lock() : mutex.try_lock_for(random.timeout()))) {
    return false;
  }
  const std::size_t before = visits;
  random.dawdle();
  visits = before + 1;
  mutex.unlock();
  return true;
}

// Writes through a guard, and now and then cancels it. True if it published.
template <typename Guard>
bool count_through(Guard guard, std::size_t before, Random& random) {
  guard->fill(before + 1);
  random.dawdle();
  if (!random.one_in(8)) return true;
  guard->front() = 0;
  guard.cancel();
  return false;
}

}  // namespace

void semaphore_pool(Round& round) {
  const auto capacity = static_cast<std::ptrdiff_t>(1 + round.random.below(4));
  Semaphore semaphore(capacity);
  std::atomic<std::ptrdiff_t> out = 0;
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      Random dice(random.next());
      if (dice.one_in(2)) {
        semaphore.acquire();
      } else if (!semaphore.try_acquire_for(dice.timeout())) {
        continue;
      }
      std::ptrdiff_t held = 1;
      while (dice.one_in(3) && semaphore.try_acquire()) ++held;
      check(out.fetch_add(held, kRelaxed) + held <= capacity, "no permit is held twice");
      dice.dawdle();
      out.fetch_sub(held, kRelaxed);
      semaphore.release(held);
    }
  });
  for (std::ptrdiff_t i = 0; i < capacity; ++i) {
    check(semaphore.try_acquire(), "every permit comes back");
  }
  // It clears the mark that a last timeout may have left.
  semaphore.release(0);
  check_zero(semaphore);
}

// In each lap one thread collects from all the others, frees the latch at once, and tells them.
void latches_and_events(Round& round) {
  struct Lap {
    Latch* handed_in = nullptr;
    Event collected;
    std::size_t sum = 0;
  };
  std::vector<Lap> laps(laps_of(round));
  for (Lap& lap : laps) lap.handed_in = new Latch(static_cast<std::ptrdiff_t>(round.threads));
  std::vector<std::size_t> parts(round.threads);
  round.run([&](std::size_t index, Random& random) {
    for (std::size_t i = 0; i < laps.size(); ++i) {
      Lap& lap = laps[i];
      Random dice(random.next());
      dice.dawdle();
      parts[index] = i + 1;
      lap.handed_in->count_down();
      if (index == i % round.threads) {
        wait_somehow(*lap.handed_in, dice);
        delete lap.handed_in;
        for (const std::size_t part : parts) lap.sum += part;
        lap.collected.set();
      }
      wait_somehow(lap.collected, dice);
      check(lap.sum == (i + 1) * round.threads, "a wait ends after all that it waits for");
    }
  });
}

// A baton goes round, and each thread resets its own event for the next lap.
void event_relay(Round& round) {
  std::vector<Event> turns(round.threads);
  std::size_t passes = 0;
  turns[0].set();
  round.run([&](std::size_t index, Random& random) {
    for (std::size_t lap = 0; lap < laps_of(round); ++lap) {
      Random dice(random.next());
      wait_somehow(turns[index], dice);
      turns[index].reset();
      check(passes++ == lap * round.threads + index, "a wait ends by its own set");
      dice.dawdle();
      turns[(index + 1) % round.threads].set();
    }
  });
  turns[0].reset();
  for (const Event& event : turns) check_zero(event);
}

void barrier_phases(Round& round) {
  std::vector<std::size_t> last_phases(round.threads);
  for (std::size_t& last : last_phases) last = 1 + round.random.below(laps_of(round));
  std::vector<std::size_t> reached(round.threads);
  std::size_t phases = 0;
  Barrier barrier(static_cast<std::ptrdiff_t>(round.threads), [&]() noexcept {
    ++phases;
    for (std::size_t i = 0; i < round.threads; ++i) {
      check(reached[i] == std::min(phases, last_phases[i]), "a phase ends when all have arrived");
    }
  });
  round.run([&](std::size_t index, Random& random) {
    while (++reached[index] < last_phases[index]) {
      auto token = barrier.arrive();
      random.dawdle();
      barrier.wait(std::move(token));  // NOLINT(performance-move-const-arg)
      check(phases == reached[index], "a wait ends with its phase");
    }
    barrier.arrive_and_drop();
  });
  check(phases == std::ranges::max(last_phases), "every phase completes once");
}

// Two locks in a word, whose other bits count the visits to both.
void bit_mutexes(Round& round) {
  constexpr std::uint64_t kOneVisit = 4;
  std::atomic<std::uint64_t> word = 0;
  const BitMutex<std::uint64_t, 0> low(word);
  const BitMutex<std::uint64_t, 63, 62> high(word);
  std::array<std::size_t, 2> visits{};
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      Random dice(random.next());
      if (dice.one_in(2) ? visit_somehow(low, visits[0], dice)
                         : visit_somehow(high, visits[1], dice)) {
        word.fetch_add(kOneVisit, kRelaxed);
      }
    }
  });
  check(word == kOneVisit * (visits[0] + visits[1]), "the word ends as the bare count");
}

void seq_lock_snapshots(Round& round) {
  SeqLock<Words> lock;
  std::atomic<std::size_t> writes = 0;
  const std::size_t rarity = std::size_t{2} << round.random.below(6);
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      Random dice(random.next());
      const std::uint64_t version = lock.version();
      if (!dice.one_in(rarity)) {
        const auto words = dice.one_in(4) ? lock.try_read(2) : lock.read();
        check(!words || count_in(*words) >= version, "a read is no older than the version");
      } else if (auto guard = dice.one_in(4) ? lock.try_lock_write() : lock.lock_write()) {
        const std::size_t before = count_in(*guard);
        if (count_through(std::move(guard), before, dice)) writes.fetch_add(1, kRelaxed);
      }
    }
  });
  check(count_in(lock.read()) == writes && lock.version() == writes, "no write is lost");
}

void pair_lock_snapshots(Round& round) {
  PairLock<Words> pair;
  std::atomic<std::size_t> writes = 0;
  const std::size_t rarity = std::size_t{2} << round.random.below(6);
  round.run([&](std::size_t, Random& random) {
    std::size_t last = 0;
    for (std::size_t step = 0; step < round.steps; ++step) {
      Random dice(random.next());
      if (!dice.one_in(rarity)) {
        auto words = pair.read();
        // A second read finds the slot taken, and is counted.
        if (dice.one_in(3)) words = pair.read();
        const std::size_t seen = count_in(*words);
        check(std::exchange(last, seen) <= seen, "reads never go back");
        dice.dawdle();
        check(count_in(*words) == seen, "a value does not change under a read");
      } else if (auto guard = dice.one_in(4) ? pair.try_write() : pair.write()) {
        const std::size_t before = count_in(guard.active());
        if (count_through(std::move(guard), before, dice)) writes.fetch_add(1, kRelaxed);
      }
    }
  });
  check(count_in(*pair.read()) == writes, "no write is lost");
  for (int side = 0; side < 2; ++side) check(!!pair.try_write(), "no read is left behind");
}

}  // namespace parklot::soak
