// The loops for read-write locks. rust/src/rw_lock.rs has the same ones.
#ifndef PARKLOT_TOOLS_BENCHMARKS_RW_LOCK_LOOPS_H_
#define PARKLOT_TOOLS_BENCHMARKS_RW_LOCK_LOOPS_H_

#include <atomic>
#include <cstdint>
#include <shared_mutex>
#include <vector>

#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::bench {

template <typename Lock>
class RwSubject : public Subject {
 public:
  explicit RwSubject(const Load& load) : load_(load), slots_(load.locks) {}

  void run(Worker& worker) override {
    const std::uint64_t writes = loop(worker);
    reads_ += worker.operations - writes;
  }

  std::uint64_t tally() override { return reads_ + total_count(slots_); }

 private:
  using Slot = CountedSlot<Lock>;

  // These return how many of the operations were writes.

  [[gnu::noinline]] std::uint64_t read_only(Worker& worker) {
    Slot& slot = slots_[0];
    worker.repeat(
        [&] {
          const std::shared_lock reading(slot.lock);
          keep(slot.count);
        },
        [] {});
    return 0;
  }

  template <bool kWorks>
  [[gnu::noinline]] std::uint64_t mix(Worker& worker) {
    const Load load = load_;
    Slot* const slots = slots_.data();
    Random random(worker.index);
    std::uint64_t writes = 0;
    const auto read_or_write = [&] {
      Slot& slot = slots[random.below(load.locks)];
      if (random.below(1000) < load.writes_per_thousand) {
        slot.lock.lock();
        ++slot.count;
        if (kWorks) load.work(load.section);
        slot.lock.unlock();
        ++writes;
      } else {
        slot.lock.lock_shared();
        keep(slot.count);
        if (kWorks) load.work(load.section);
        slot.lock.unlock_shared();
      }
    };
    worker.repeat(read_or_write, [&] {
      if (kWorks) work_between(load, random);
    });
    return writes;
  }

  std::uint64_t loop(Worker& worker) {
    if (load_.loop != Loop::kReadWrite) return oppose(worker);
    if (load_.section != 0) return mix<true>(worker);
    const bool only_reads = load_.locks == 1 && load_.writes_per_thousand == 0;
    return only_reads ? read_only(worker) : mix<false>(worker);
  }

  std::uint64_t oppose(Worker& worker) {
    Slot& slot = slots_[0];
    const bool is_timed = worker.index == 0;
    const bool is_writer = is_timed == (load_.loop == Loop::kWriterWait);
    const auto acquire = [&] { is_writer ? slot.lock.lock() : slot.lock.lock_shared(); };
    for (; worker.running(); ++worker.operations) {
      if (is_timed) {
        worker.time_wait(acquire);
      } else {
        acquire();
        load_.work(load_.section);
      }
      if (is_writer) ++slot.count;
      is_writer ? slot.lock.unlock() : slot.lock.unlock_shared();
    }
    return is_writer ? worker.operations : 0;
  }

  Load load_;
  std::vector<Slot> slots_;
  std::atomic<std::uint64_t> reads_ = 0;
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_RW_LOCK_LOOPS_H_
