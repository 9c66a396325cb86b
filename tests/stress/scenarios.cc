// What the soak does to each primitive. A primitive joins by an entry in the table at the end.
//
// Data under a lock is plain, and the tests' own atomics are relaxed where a primitive should
// supply the order, so that ThreadSanitizer checks it.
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
#include <vector>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/tests/stress/await_scenarios.h"
#include "parklot/tests/stress/ring_scenarios.h"
#include "parklot/tests/stress/round.h"
#include "parklot/tests/stress/signal_scenarios.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"

namespace parklot::soak {
namespace {

using std::chrono::steady_clock;
constexpr std::memory_order kRelaxed = std::memory_order_relaxed;

template <typename Lock>
bool acquire_somehow(Lock& lock, Random& random) {
  const auto timeout = random.timeout();
  switch (random.below(8)) {
    case 0:
      return lock.try_lock();
    case 1:
      return lock.try_lock_until(std::chrono::system_clock::now() + timeout);
    case 2:
    case 3: {
      const auto start = steady_clock::now();
      if (lock.try_lock_for(timeout)) return true;
      check(steady_clock::now() - start >= timeout, "no timeout is early");
      return false;
    }
    default:
      lock.lock();
      return true;
  }
}

// Data that only one thread at a time may visit.
struct Section {
  std::atomic<bool> occupied = false;
  std::size_t visits = 0;

  void visit(Random& random) {
    check(!occupied.exchange(true, kRelaxed), "a lock has one holder");
    ++visits;
    random.dawdle();
    occupied.store(false, kRelaxed);
  }
};

template <typename Lock>
void locks(Round& round) {
  struct Cell {
    Lock lock;
    Section section;
    std::atomic<std::size_t> visits = 0;
  };
  std::vector<Cell> cells(std::size_t{1} << round.random.below(4));
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      Cell& cell = cells[random.below(cells.size())];
      const bool fairly = random.one_in(8);
      const bool twice = random.one_in(8);
      Random dice(random.next());
      if (!acquire_somehow(cell.lock, dice)) continue;
      cell.section.visit(dice);
      cell.visits.fetch_add(1, kRelaxed);
      if constexpr (std::is_same_v<Lock, RecursiveMutex>) {
        if (twice) {
          check(acquire_somehow(cell.lock, dice), "the holder gets in again");
          cell.lock.unlock();
        }
        check(cell.lock.is_held_by_this_thread(), "the holder knows itself");
        cell.lock.unlock();
      } else {
        if (twice) cell.lock.bump();
        fairly ? cell.lock.unlock_fair() : cell.lock.unlock();
      }
      dice.dawdle();
    }
  });
  for (const Cell& cell : cells) {
    check(cell.section.visits == cell.visits, "no update is lost");
    if constexpr (std::is_same_v<Lock, RecursiveMutex>) {
      // It has padding. is_locked() compares the whole of its word with zero.
      check(!cell.lock.is_locked(), "the word ends at zero");
    } else {
      check_zero(cell.lock);
    }
  }
}

// An RwLock and its data. Each function returns with the lock free.
struct SharedCell {
  RwLock lock;
  Section section;
  std::atomic<std::size_t> readers = 0;
  std::atomic<std::size_t> writes = 0;

  std::size_t look(Random& random) {
    readers.fetch_add(1, kRelaxed);
    const std::size_t seen = section.visits;
    random.dawdle();
    check(!section.occupied.load(kRelaxed) && seen == section.visits, "no writer joins a reader");
    readers.fetch_sub(1, kRelaxed);
    return seen;
  }

  void read(Random& random) {
    const std::size_t form = random.below(16);
    if (form > 2) lock.lock_shared();
    if (form == 2) lock.lock_shared_recursive();
    if (form == 1 && !lock.try_lock_shared_for(random.timeout())) return;
    if (form == 0 && !lock.try_lock_shared()) return;
    const std::size_t seen = look(random);
    if (random.one_in(8)) {
      if (random.one_in(2)) {
        check(lock.try_lock_shared_recursive(), "a reader gets in again");
      } else {
        lock.lock_shared();
      }
      lock.unlock_shared();
      check(look(random) == seen, "no writer gets between nested reads");
    }
    lock.unlock_shared();
  }

  void write(Random& random) {
    if (acquire_somehow(lock, random)) end_write(random);
  }

  void upgrade(Random& random) {
    if (random.one_in(2)) {
      lock.lock_upgrade();
    } else if (!lock.try_lock_upgrade_for(random.timeout())) {
      return;
    }
    const std::size_t seen = look(random);
    const bool waits = random.one_in(2);
    if (waits) lock.unlock_upgrade_and_lock();
    const bool upgraded = waits || lock.try_unlock_upgrade_and_lock_for(random.timeout());
    check(section.visits == seen, "no writer gets in during an upgrade");
    upgraded ? end_write(random) : lock.unlock_upgrade();
  }

  void end_write(Random& random) {
    section.visit(random);
    check(readers.load(kRelaxed) == 0 && lock.is_locked_exclusive(), "a writer is alone");
    const std::size_t written = writes.fetch_add(1, kRelaxed) + 1;
    const std::size_t form = random.below(8);
    if (form > 2) return lock.unlock();
    if (form == 2) return lock.unlock_fair();
    if (form == 1) {
      lock.unlock_and_lock_upgrade();
      random.dawdle();
      lock.unlock_upgrade_and_lock_shared();
    } else {
      lock.unlock_and_lock_shared();
    }
    check(look(random) == written, "no writer gets in during a downgrade");
    lock.unlock_shared();
  }
};

// From all writes to one in 256, where nearly every read is by slot.
void readers_and_writers(Round& round) {
  std::vector<SharedCell> cells(std::size_t{1} << round.random.below(4));
  const std::size_t steps_per_write = std::size_t{1} << round.random.below(9);
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      Random dice(random.next());
      SharedCell& cell = cells[dice.below(cells.size())];
      if (!dice.one_in(steps_per_write)) {
        cell.read(dice);
      } else {
        dice.one_in(3) ? cell.upgrade(dice) : cell.write(dice);
      }
    }
  });
  for (const SharedCell& cell : cells) {
    check(cell.section.visits == cell.writes, "no update is lost");
    check(test::is_idle(cell.lock), "the word and the slots end free");
  }
}

// Quiet spells, in which the lock's flag cools and unlocks become stores, between collisions that
// must warm it.
void warming_and_cooling(Round& round) {
  Mutex mutex;
  Section section;
  for (int spell = 0; spell < (round.threads < 16 ? 4 : 1); ++spell) {
    // A flag cools a few milliseconds after the last fence, and never if there is no fence.
    const auto limit = steady_clock::now() + std::chrono::milliseconds(5);
    while (!internal::HeatFlag(&mutex).is_cold() && steady_clock::now() < limit) {
      const std::lock_guard guard(mutex);
    }
    round.run([&](std::size_t, Random& random) {
      for (std::size_t step = random.below(8); step < 8; ++step) {
        const std::lock_guard guard(mutex);
        section.visit(random);
        // About as long as a waiter spins, so that the unlock meets its fence.
        const auto end = steady_clock::now() + std::chrono::microseconds(random.below(40));
        while (steady_clock::now() < end) {
        }
      }
    });
    check_zero(mutex);
  }
}

// Money moves between accounts, and the last thread to leave an account frees it at once.
void guarded_accounts(Round& round) {
  struct Account {
    std::int64_t balance;
    std::size_t users;
  };
  std::array<Guarded<Account>*, 3> accounts{};
  for (auto& account : accounts) account = new Guarded<Account>({0, round.threads});
  std::atomic<std::int64_t> total = 0;
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      const std::size_t from = random.below(accounts.size() - 1);
      const auto source = accounts[from]->lock();
      if (const auto target = accounts[from + 1]->try_lock_for(random.timeout())) {
        --source->balance;
        ++target->balance;
      }
      random.dawdle();
    }
    for (Guarded<Account>* account : accounts) {
      auto guard = account->lock();
      const bool last = --guard->users == 0;
      if (last) total.fetch_add(guard->balance, kRelaxed);
      guard.reset();
      if (last) delete account;
    }
  });
  check(total == 0, "no money is lost");
}

// Threads borrow from a small pool. Each return is notified, so an untimed waiter hangs if a
// notification is lost, or is spent on a thread that says it timed out.
template <typename Condition, typename Lock>
void pool(Round& round) {
  Lock mutex;
  Condition returned;
  const std::size_t capacity = 1 + round.random.below(std::min<std::size_t>(round.threads - 1, 4));
  std::size_t available = capacity;
  std::size_t woken = 0;
  std::atomic<std::size_t> notified = 0;
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step <= round.steps / 4; ++step) {
      const bool timed = random.one_in(2);
      const auto timeout = random.timeout();
      std::unique_lock guard(mutex);
      while (available == 0) {
        if (!timed) {
          returned.wait(guard);
        } else if (returned.wait_for(guard, timeout) == std::cv_status::timeout) {
          break;
        }
        ++woken;
      }
      Random dice(random.next());
      if (available == 0) continue;
      --available;
      guard.unlock();
      dice.dawdle();
      guard.lock();
      ++available;
      if (dice.one_in(2)) guard.unlock();
      notified.fetch_add(
          dice.one_in(8) ? returned.notify_all() : std::size_t{returned.notify_one()}, kRelaxed);
    }
  });
  check(available == capacity, "everything borrowed is returned");
  check(woken == notified, "notifiers and waiters count the same wakes");
  check_zero(mutex);
  check_zero(returned);
}

// Each thread stops its neighbour's wait while beginning its own, among stray notifications.
template <typename Condition>
void stops(Round& round) {
  Mutex mutex;
  Condition condition;
  const std::size_t laps = std::min<std::size_t>(round.steps, 50);
  std::vector<std::stop_source> sources(round.threads * laps);
  round.run([&](std::size_t index, Random& random) {
    for (std::size_t lap = 0; lap < laps; ++lap) {
      random.dawdle();
      sources[lap * round.threads + (index + 1) % round.threads].request_stop();
      if (random.one_in(4)) condition.notify_one();
      const std::stop_token stop = sources[lap * round.threads + index].get_token();
      const auto never = [] { return false; };
      std::unique_lock guard(mutex);
      if (random.one_in(4)) {
        condition.wait_for(guard, stop, random.timeout(), never);
      } else {
        condition.wait(guard, stop, never);
        check(stop.stop_requested(), "only a stop ends the wait");
      }
    }
  });
  check_zero(mutex);
  check_zero(condition);
}

// A Once ends completed, not at zero.
void onces(Round& round) {
  struct Cell {
    Once once;
    Section section;
    int completions = 0;
  };
  struct Failure {};
  std::vector<Cell> cells(round.steps);
  round.run([&](std::size_t index, Random& random) {
    for (std::size_t i = 0; i < cells.size(); ++i) {
      Cell& cell = cells[i];
      Random dice(random.next());
      // One thread never just waits, so every Once has a caller.
      if (i % round.threads != index && dice.one_in(4)) cell.once.wait();
      while (!cell.once.is_completed()) {
        try {
          cell.once.call_once([&] {
            cell.section.visit(dice);
            if (dice.one_in(3)) throw Failure{};
            ++cell.completions;
          });
          check(cell.once.is_completed(), "a call that returns has seen the completion");
        } catch (const Failure&) {
          dice.dawdle();
        }
      }
      check(cell.completions == 1, "exactly one call completes");
    }
  });
}

// Parks with tiny deadlines race every kind of unpark, on keys of which some share a bucket.
void raw_lot(Round& round) {
  static constinit std::array<char, 1 << 14> addresses{};
  std::vector<const char*> keys = {&addresses[round.random.below(64)], &addresses[64]};
  for (std::size_t i = 65; i < addresses.size() && keys.size() < 6; ++i) {
    if (internal::bucket_of(&addresses[i]) == internal::bucket_of(keys[0]))
      keys.push_back(&addresses[i]);
  }
  // Each wake carries a random token, so equal sums mean that every token reached its threads.
  std::atomic<Token> sent = 0;
  std::atomic<Token> received = 0;
  round.run([&](std::size_t, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      const char* key = keys[random.below(keys.size())];
      const char* other = keys[random.below(keys.size())];
      const auto token = static_cast<Token>(random.next() | 1);
      const auto give = [token](auto...) { return token; };
      Random dice(random.next());
      std::size_t unparked = 0;
      switch (dice.below(8)) {
        case 0:
          unparked = unpark_one(key, give).unparked;
          break;
        case 1:
          unparked = unpark_all(key, token);
          break;
        case 2: {
          const auto pick = [&](Token) { return static_cast<FilterOp>(dice.below(3)); };
          unparked = unpark_filter(key, pick, give).unparked;
          break;
        }
        case 3:
        case 4: {
          const auto choose = [&] { return static_cast<RequeueOp>(dice.below(5)); };
          unparked = unpark_requeue(key, other, choose, give).unparked;
          break;
        }
        default: {
          const bool valid = !dice.one_in(16);
          const auto deadline = steady_clock::now() + dice.timeout() / 4;
          bool withdrew = false;
          const ParkResult result = park(
              key, [&] { return valid; }, [&] { dice.dawdle(); },
              [&](const void*, bool) { withdrew = true; },
              {.deadline = Deadline::at(deadline),
               .at_front = dice.one_in(4),
               .spin = dice.one_in(2)});
          check(valid == (result.status != ParkStatus::kInvalid), "validate decides");
          check(withdrew == (result.status == ParkStatus::kTimedOut), "a timeout is announced");
          check(!withdrew || steady_clock::now() >= deadline, "no timeout is early");
          received.fetch_add(result.token, kRelaxed);
        }
      }
      sent.fetch_add(token * unparked, kRelaxed);
    }
  });
  check(sent == received, "wakers and waiters count the same wakes");
  for (const char* key : keys) check(test::parked_on(key) == 0, "every queue ends empty");
}

constexpr std::array kScenarios = {
    Scenario{"lot", raw_lot},
    Scenario{"Mutex", locks<Mutex>},
    Scenario{"Mutex, warming and cooling", warming_and_cooling},
    Scenario{"FairMutex", locks<FairMutex>},
    Scenario{"RecursiveMutex", locks<RecursiveMutex>},
    Scenario{"RwLock", readers_and_writers},
    Scenario{"Guarded", guarded_accounts},
    Scenario{"Condvar", pool<Condvar, Mutex>},
    Scenario{"Condvar, stop_token", stops<Condvar>},
    Scenario{"CondvarAny", pool<CondvarAny, FairMutex>},
    Scenario{"CondvarAny, stop_token", stops<CondvarAny>},
    Scenario{"Mutex, with conditions", watched_pool},
    Scenario{"Guarded, two at once", guards_together},
    Scenario{"atomic_wait", atomic_relay},
    Scenario{"select", selects},
    Scenario{"Once", onces},
    Scenario{"Semaphore", semaphore_pool},
    Scenario{"Latch and Event", latches_and_events},
    Scenario{"Event, with resets", event_relay},
    Scenario{"Barrier", barrier_phases},
    Scenario{"BitMutex", bit_mutexes},
    Scenario{"SeqLock", seq_lock_snapshots},
    Scenario{"PairLock", pair_lock_snapshots},
    Scenario{"Queues, in batches", batches},
    Scenario{"RingBuffer", ring_buffer},
    Scenario{"RingQueue", ring_queue},
    Scenario{"CompactRingQueue", compact_ring_queue},
};

}  // namespace

std::span<const Scenario> every_scenario() { return kScenarios; }

}  // namespace parklot::soak
