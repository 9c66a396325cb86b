// As in scenarios.cc, guarded data is plain and the tests' own atomics are relaxed.
#include "parklot/tests/stress/await_scenarios.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <stop_token>
#include <utility>
#include <vector>

#include "parklot/primitives/atomic_wait.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/primitives/select.h"

namespace parklot::soak {
namespace {

constexpr std::memory_order kRelaxed = std::memory_order_relaxed;

// Lets any thread stop any other's present wait.
class Stops {
 public:
  explicit Stops(const Round& round) : sources_(round.threads) {}

  std::stop_token renew(std::size_t index) {
    const std::stop_source source;
    sources_[index].exchange(source);
    return source.get_token();
  }

  void stop_somebody(Random& random) {
    sources_[random.below(sources_.size())].copy().request_stop();
  }

 private:
  std::vector<Guarded<std::stop_source>> sources_;
};

}  // namespace

// Threads borrow different amounts from a small pool, in every way that a Mutex offers. An untimed
// waiter hangs if an unlock overlooks it.
PARKLOT_NO_THREAD_SAFETY_ANALYSIS void watched_pool(Round& round) {
  // Every return wakes all who wait on the Condvar, and each of them unlocks, which calls every
  // watcher's condition. If 1,000 threads used it, a round would make over 200 million such calls.
  constexpr std::size_t kCondvarUsers = 64;
  const std::size_t capacity = 1 + round.random.below(4);
  std::size_t free = capacity;
  Mutex mutex;
  Condvar returned;
  Stops stops(round);
  const auto borrow = [&](std::size_t index, std::size_t amount, Random& random)
                          PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
                            const auto has_enough = [&] {
                              if (random.one_in(16)) random.dawdle();
                              return free >= amount;
                            };
                            const std::size_t way = random.below(index < kCondvarUsers ? 6 : 5);
                            if (way == 0) return mutex.lock_when_for(has_enough, random.timeout());
                            if (way == 1) return mutex.lock_when(has_enough, stops.renew(index));
                            if (way == 2) {
                              mutex.lock_when(has_enough);
                              return true;
                            }
                            std::unique_lock guard(mutex);
                            if (way == 3) mutex.await(has_enough);
                            if (way == 4 && !mutex.await_for(has_enough, random.timeout()))
                              return false;
                            if (way == 5) returned.wait(guard, has_enough);
                            guard.release();
                            return true;
                          };
  round.run([&](std::size_t index, Random& random) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    for (std::size_t step = 0; step < round.steps; ++step) {
      Random dice(random.next());
      const std::size_t amount = 1 + dice.below(capacity);
      if (dice.one_in(4)) stops.stop_somebody(dice);
      if (!borrow(index, amount, dice)) continue;
      check(free >= amount, "a wait ends with its condition true");
      free -= amount;
      dice.one_in(8) ? mutex.unlock_fair() : mutex.unlock();
      dice.dawdle();
      mutex.lock();
      free += amount;
      returned.notify_all();
      if (dice.one_in(8)) mutex.bump();
      dice.one_in(8) ? mutex.unlock_fair() : mutex.unlock();
    }
  });
  check(mutex.try_lock() && free == capacity, "all comes back");
  mutex.unlock();
  check_zero(mutex);
}

// A baton goes round. Threads share a few atomics, and wait until theirs shows their turn.
void atomic_relay(Round& round) {
  const bool is_shared = round.random.one_in(2);
  // Each pass on a shared atomic wakes half of the threads, so one lap of 1,000 is 500,000 wakes.
  constexpr std::size_t kMostWakes = 500'000;
  const std::size_t wakes_per_lap = round.threads * (is_shared ? round.threads / 2 : 1);
  const std::size_t laps =
      std::min(round.steps, std::clamp<std::size_t>(kMostWakes / wakes_per_lap, 1, 100));
  std::vector<std::atomic<std::size_t>> turns(is_shared ? 2 : round.threads);
  std::size_t passes = 0;
  Stops stops(round);
  round.run([&](std::size_t index, Random& random) {
    const std::atomic<std::size_t>& own = turns[index % turns.size()];
    std::atomic<std::size_t>& next = turns[(index + 1) % round.threads % turns.size()];
    for (std::size_t mine = index; mine < laps * round.threads; mine += round.threads) {
      Random dice(random.next());
      for (std::size_t seen = own; seen != mine; seen = own) {
        if (dice.one_in(3)) atomic_wait_for(own, seen, dice.timeout());
        dice.one_in(3) ? static_cast<void>(atomic_wait(own, seen, stops.renew(index)))
                       : atomic_wait(own, seen);
      }
      check(passes++ == mine, "a wait ends by its own change");
      stops.stop_somebody(dice);
      dice.dawdle();
      next.store(mine + 1, std::memory_order_release);
      is_shared ? atomic_notify_all(next) : atomic_notify_one(next);
    }
  });
}

// Two queues and a semaphore each have one token, which threads take and give back. A thread that
// waits for one of them alone hangs if a select has lost its wake.
void selects(Round& round) {
  RingQueue<int> fast(1);
  CompactRingQueue<int> compact(1);
  Semaphore permits(1);
  const Event never;
  fast.push(0);
  compact.push(1);
  std::array<std::size_t, 3> uses{};
  std::atomic<std::size_t> total = 0;
  Stops stops(round);
  const auto take = [&](std::size_t index, Random& random) -> std::optional<std::size_t> {
    const auto from_fast = on_pop(fast, [](auto item) { check(item == 0, "an item is whole"); });
    const auto from_compact =
        on_pop(compact, [](auto item) { check(item == 1, "an item is whole"); });
    const std::size_t way = random.below(8);
    if (way == 0) fast.pop();
    if (way == 1) compact.pop();
    if (way == 2) permits.acquire();
    if (way < 3) return way;
    if (way == 3) return select_for(random.timeout(), from_fast, from_compact, on_acquire(permits));
    if (way == 4) return select(stops.renew(index), from_fast, from_compact, on_acquire(permits));
    return select(from_fast.only_if(way != 5), from_compact.only_if(way != 6), on_acquire(permits),
                  on_set(never));
  };
  round.run([&](std::size_t index, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      Random dice(random.next());
      if (dice.one_in(4)) stops.stop_somebody(dice);
      const std::optional<std::size_t> place = take(index, dice);
      if (!place) continue;
      ++uses.at(*place);
      total.fetch_add(1, kRelaxed);
      dice.dawdle();
      int item = 0;
      if (place == 0U)
        select(on_push(fast, item, [](bool pushed) { check(pushed, "there is room"); }),
               on_set(never));
      if (place == 1U) compact.push(1);
      if (place == 2U) permits.release();
    }
  });
  check(uses[0] + uses[1] + uses[2] == total, "no token is held twice");
  check(fast.size() == 1 && compact.size() == 1 && permits.try_acquire() && !permits.try_acquire(),
        "every token comes back");
}

void guards_together(Round& round) {
  std::array<Guarded<std::int64_t, RwLock>, 4> accounts;
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      const std::size_t from = random.below(accounts.size());
      if (random.one_in(2)) {
        auto upgrader = accounts[from].upgradable_read();
        const std::int64_t seen = *upgrader;
        random.dawdle();
        const auto reader = std::move(upgrader).upgrade().downgrade();
        check(*reader == seen, "no writer gets in between two modes");
        continue;
      }
      const std::size_t to = (from + 1 + random.below(accounts.size() - 1)) % accounts.size();
      const auto [source, target] = lock_together(accounts[from], accounts[to]);
      --*source;
      random.dawdle();
      ++*target;
    }
  });
  std::int64_t total = 0;
  for (const auto& account : accounts) total += account.copy();
  check(total == 0, "no money is lost");
}

}  // namespace parklot::soak
