// The loads that only the simulator runs: waking a batch, locks that are waited on once, and
// pushes that overlap.
#ifndef PARKLOT_TESTS_SIMULATOR_SPECIAL_LOADS_H_
#define PARKLOT_TESTS_SIMULATOR_SPECIAL_LOADS_H_

#include <algorithm>
#include <cstdint>
#include <deque>
#include <mutex>
#include <shared_mutex>
#include <vector>

#include "parklot/primitives/barrier.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/ring_buffer.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/simulator/machine.h"
#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::simulator {

// A gate is made shut by thread 0, which later opens it. All the others pass it.

struct BarrierGate {
  explicit BarrierGate(std::uint32_t threads) : barrier(threads) {}
  void open() { barrier.arrive_and_wait(); }
  void pass() { barrier.arrive_and_wait(); }
  Barrier<> barrier;
};

struct LatchGate {
  explicit LatchGate(std::uint32_t /*threads*/) {}
  void open() { latch.count_down(); }
  void pass() { latch.wait(); }
  Latch latch{1};
};

struct EventGate {
  explicit EventGate(std::uint32_t /*threads*/) {}
  void open() { event.set(); }
  void pass() { event.wait(); }
  Event event;
};

struct ReadersGate {
  explicit ReadersGate(std::uint32_t /*threads*/) { lock.lock(); }
  void open() { lock.unlock(); }
  void pass() { const std::shared_lock guard(lock); }
  RwLock lock;
};

// Rounds begin at fixed times. In each, the threads work for a random time of up to twice the
// load's `between`, and then come to the gate. Thread 0 opens it after `section`, and notes how
// long it then takes until the last thread, itself included, is through.
template <typename Gate>
class Opening : public bench::Subject {
 public:
  static constexpr std::uint32_t kRounds = 5;
  static constexpr Time kRound = 6e6;

  explicit Opening(const bench::Load& load) : load_(load) {}

  void run(bench::Worker& worker) override {
    bench::Random random(worker.index);
    for (std::uint32_t round = 0; round < kRounds; ++round, ++worker.operations) {
      if (worker.index == 0) rounds_.emplace_back(load_.threads);
      sleep((round + 0.1) * kRound);
      Round& now = rounds_.at(round);
      if (worker.index == 0) {
        load_.work(load_.section);
        catch_up();
        now.opened_at = running->now;
        now.gate.open();
      } else {
        bench::work_between(load_, random);
        now.gate.pass();
      }
      if (now.opened_at <= running->now) ++passes_;
      now.last_through = std::max(now.last_through, running->now);
      if (worker.index != 0) continue;
      sleep((round + 1) * kRound);
      worker.times[worker.times_noted++] =
          static_cast<std::uint32_t>(now.last_through - now.opened_at);
    }
  }

  std::uint64_t tally() override { return passes_; }

 private:
  struct alignas(128) Round {
    explicit Round(std::uint32_t threads) : gate(threads) {}
    Gate gate;
    Time opened_at = kNever;
    Time last_through = 0;
  };

  bench::Load load_;
  std::deque<Round> rounds_;
  std::uint64_t passes_ = 0;
};

// Threads are in pairs, which meet at a fresh Mutex in each operation. Whoever comes first holds it
// for the load's `section`, so that the other must park. After `burst` meetings they rest for
// `rest` nanoseconds, in which they use locks all over the table without waiting, and so cool its
// flags.
class OneShotLocks : public bench::Subject {
 public:
  explicit OneShotLocks(const bench::Load& load) : load_(load), pairs_(load.threads / 2) {}

  void run(bench::Worker& worker) override {
    std::deque<Meeting>& meetings = pairs_[worker.index / 2];
    std::vector<Mutex> own(kOwnLocks);
    bench::Random random(worker.index);
    for (; worker.running(); ++worker.operations) {
      if (meetings.size() == worker.operations) meetings.emplace_back();
      {
        Meeting& meeting = meetings[worker.operations];
        const std::lock_guard guard(meeting.mutex);
        load_.work(meeting.visits++ == 0 ? load_.section : 0);
      }
      // The one that held the lock is ahead, by about the time of a wake.
      if (meetings[worker.operations].visits == 1) load_.work(load_.between);
      if ((worker.operations + 1) % load_.burst != 0) continue;
      for (std::uint32_t left = load_.rest / kOwnWork; left != 0 && worker.running(); --left) {
        const std::lock_guard guard(own[random.below(kOwnLocks)]);
        load_.work(kOwnWork);
      }
    }
  }

  std::uint64_t tally() override {
    std::uint64_t visits = 0;
    for (const std::deque<Meeting>& meetings : pairs_) {
      for (const Meeting& meeting : meetings) visits += meeting.visits;
    }
    return visits;
  }

 private:
  static constexpr std::uint32_t kOwnLocks = 4096;
  static constexpr std::uint32_t kOwnWork = 2000;

  struct alignas(64) Meeting {
    Mutex mutex;
    std::uint32_t visits = 0;
  };

  bench::Load load_;
  std::vector<std::deque<Meeting>> pairs_;
};

// Every thread pushes into a compact ring that has room for all of it. An item takes the load's
// `section` to make, so that the pushes overlap. An operation is a push that was refused.
class OverlappingPushes : public bench::Subject {
 public:
  explicit OverlappingPushes(const bench::Load& load) : load_(load) {}

  void run(bench::Worker& worker) override {
    while (worker.running() && pushes_ < ring_.capacity() / 2) {
      if (ring_.try_emplace(load_)) {
        ++pushes_;
      } else {
        ++worker.operations;
        ++refusals_;
        load_.work(load_.section);
      }
    }
  }

  std::uint64_t tally() override { return refusals_ + (ring_.size() - pushes_); }

 private:
  struct Item {
    explicit Item(const bench::Load& load) noexcept { load.work(load.section); }
  };

  bench::Load load_;
  std::uint64_t pushes_ = 0;
  std::uint64_t refusals_ = 0;
  alignas(128) RingBuffer<Item> ring_{std::size_t{1} << 20};
};

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_SPECIAL_LOADS_H_
