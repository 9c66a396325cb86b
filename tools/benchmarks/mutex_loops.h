// The loops for mutexes, condition variables and onces. rust/src/mutex.rs has the same ones,
// except for the rendezvous.
#ifndef PARKLOT_TOOLS_BENCHMARKS_MUTEX_LOOPS_H_
#define PARKLOT_TOOLS_BENCHMARKS_MUTEX_LOOPS_H_

#include <cstdint>
#include <mutex>
#include <vector>

#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::bench {

// It locks only through the standard's guards. folly's DistributedMutex needs that: its lock()
// returns a value that its unlock() must be given.
template <typename Lock>
class LockSubject : public Subject {
 public:
  explicit LockSubject(const Load& load) : load_(load), slots_(load.locks) {}

  void run(Worker& worker) override {
    if (load_.loop == Loop::kLockWait && worker.index == 0) {
      time_waits(worker);
    } else if (load_.loop == Loop::kBurst && worker.index == 0) {
      time_bursts(worker);
    } else if (load_.locks == 1 && load_.section == 0 && load_.between == 0) {
      count_only(worker);
    } else {
      count_and_work(worker);
    }
  }

  std::uint64_t tally() override { return total_count(slots_); }

 protected:
  const Lock& first_lock() const { return slots_[0].lock; }

 private:
  using Slot = CountedSlot<Lock>;

  static void hold(Slot& slot, const Load& load) {
    const std::lock_guard guard(slot.lock);
    ++slot.count;
    load.work(load.section);
  }

  void count_only(Worker& worker) {
    Slot& slot = slots_[0];
    worker.repeat(
        [&] {
          const std::lock_guard guard(slot.lock);
          ++slot.count;
        },
        [] {});
  }

  void count_and_work(Worker& worker) {
    const Load load = load_;
    Slot* const slots = slots_.data();
    Random random(worker.index);
    worker.repeat([&] { hold(slots[random.below(load.locks)], load); },
                  [&] { work_between(load, random); });
  }

  void time_bursts(Worker& worker) {
    const Load load = load_;
    for (; worker.running(); worker.operations += load.burst) {
      const Clock::time_point start = Clock::now();
      for (std::uint32_t i = 0; i < load.burst; ++i) hold(slots_[0], load);
      worker.note_time_since(start);
      load.work(load.rest);
    }
  }

  void time_waits(Worker& worker) {
    Slot& slot = slots_[0];
    for (; worker.running(); ++worker.operations) {
      std::unique_lock guard(slot.lock, std::defer_lock);
      worker.time_wait([&] { guard.lock(); });
      ++slot.count;
    }
  }

  Load load_;
  std::vector<Slot> slots_;
};

template <typename Lock, typename Condition>
class ConditionSubject : public Subject {
 public:
  explicit ConditionSubject(const Load& load) : load_(load) {}

  void run(Worker& worker) override {
    if (load_.loop == Loop::kIdleNotify) {
      std::uint64_t operations = 0;
      for (; worker.running(); ++operations) changed_.notify_one();
      round_ = worker.operations = operations;
    } else if (load_.loop == Loop::kPingPong) {
      take_turns(worker);
    } else if (worker.index == 0) {
      lead(worker);
    } else {
      follow();
    }
  }

  std::uint64_t tally() override { return round_; }

 private:
  void take_turns(Worker& worker) {
    for (;; ++worker.operations) {
      std::unique_lock guard(lock_);
      while (!done_ && round_ % 2 != worker.index) changed_.wait(guard);
      if (!worker.running()) done_ = true;
      changed_.notify_one();
      if (done_) return;
      ++round_;
    }
  }

  void lead(Worker& worker) {
    for (;; ++worker.operations) {
      std::unique_lock guard(lock_);
      done_ = !worker.running();
      changed_.notify_all();
      if (done_) return;
      ++round_;
      unanswered_ = load_.threads - 1;
      while (unanswered_ != 0) answered_.wait(guard);
    }
  }

  void follow() {
    for (std::uint64_t seen = 0;; ++seen) {
      std::unique_lock guard(lock_);
      while (!done_ && round_ == seen) changed_.wait(guard);
      if (done_) return;
      if (--unanswered_ == 0) answered_.notify_one();
    }
  }

  Load load_;
  alignas(64) Lock lock_;
  std::uint64_t round_ = 0;
  std::uint32_t unanswered_ = 0;
  bool done_ = false;
  Condition changed_;
  Condition answered_;
};

// All threads meet, again and again, at a barrier made of a mutex, a counter and notify_all. An
// operation is one meeting.
template <typename Lock, typename Condition>
class RendezvousSubject : public Subject {
 public:
  explicit RendezvousSubject(const Load& load) : threads_(load.threads) {}

  void run(Worker& worker) override {
    for (bool is_last = false; !is_last;) {
      std::unique_lock guard(lock_);
      const std::uint64_t meeting = meetings_;
      if (++arrivals_ % threads_ == 0) {
        ++meetings_;
        ++worker.operations;
        done_ = !worker.running();
        all_arrived_.notify_all();
      }
      while (meetings_ == meeting) all_arrived_.wait(guard);
      is_last = done_;
    }
  }

  std::uint64_t tally() override { return arrivals_ / threads_; }

 private:
  std::uint32_t threads_;
  alignas(64) Lock lock_;
  std::uint64_t arrivals_ = 0;
  std::uint64_t meetings_ = 0;
  bool done_ = false;
  Condition all_arrived_;
};

template <typename OnceFlag>
class OnceSubject : public Subject {
 public:
  explicit OnceSubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    std::uint64_t operations = 0;
    for (; worker.running(); ++operations) once_.call_once([] {});
    calls_ = worker.operations = operations;
  }

  std::uint64_t tally() override { return calls_; }

 private:
  OnceFlag once_;
  std::uint64_t calls_ = 0;
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_MUTEX_LOOPS_H_
