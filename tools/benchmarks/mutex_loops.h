// The loops for mutexes, condition variables and onces. rust/src/mutex.rs has the same ones.
#ifndef PARKLOT_TOOLS_BENCHMARKS_MUTEX_LOOPS_H_
#define PARKLOT_TOOLS_BENCHMARKS_MUTEX_LOOPS_H_

#include <cstdint>
#include <mutex>
#include <vector>

#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::bench {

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

 private:
  using Slot = CountedSlot<Lock>;

  static void hold(Slot& slot, const Load& load) {
    slot.lock.lock();
    ++slot.count;
    load.work(load.section);
    slot.lock.unlock();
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
      worker.time_wait([&] { slot.lock.lock(); });
      ++slot.count;
      slot.lock.unlock();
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
