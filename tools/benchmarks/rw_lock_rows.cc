#include <oneapi/tbb/rw_mutex.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <shared_mutex>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/primitives/rw_lock.h"
#include "tools/benchmarks/peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

// rust/src/rw_lock.rs has the same loops.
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

}  // namespace

void add_rw_lock_rows(std::vector<Row>& rows) {
  const std::vector<Contender> locks = {
      contender<RwSubject<RwLock>>("parklot"),    contender<RwSubject<std::shared_mutex>>("std"),
      contender<RwSubject<AbslLock>>("absl"),     contender<RwSubject<NsyncLock>>("nsync"),
      contender<RwSubject<tbb::rw_mutex>>("tbb"), rust_contender()};
  const auto add_mix = [&](std::uint32_t writes, std::uint32_t threads, double goal) {
    rows.push_back({absl::StrCat("rwlock/", writes / 10.0, "%-writes/", threads, "t"),
                    {.loop = Loop::kReadWrite, .threads = threads, .writes_per_thousand = writes},
                    locks,
                    {{goal}}});
  };
  add_mix(0, 1, 1);
  for (const std::uint32_t threads : thread_counts({2})) add_mix(0, threads, 2.2);
  for (const std::uint32_t threads : thread_counts({2})) add_mix(1, threads, 2.5);
  for (const std::uint32_t writes : {20U, 100U, 500U, 1000U}) {
    for (const std::uint32_t threads : thread_counts({1, 2, 8})) add_mix(writes, threads, 1);
  }
  for (const std::uint32_t steps : {200U, 1'000U, 5'000U}) {
    rows.push_back({absl::StrCat("rwlock/", steps, "-steps/8t"),
                    {.loop = Loop::kReadWrite,
                     .threads = 8,
                     .section = steps,
                     .between = steps,
                     .writes_per_thousand = 100},
                    locks,
                    {{0.97}}});
  }
  for (const std::uint32_t threads : {1U, 2U}) {
    rows.push_back({absl::StrCat("rwlock/10000/", threads, "t"),
                    {.loop = Loop::kReadWrite, .threads = threads, .locks = 10'000},
                    locks,
                    {{1}}});
  }
  for (const Loop loop : {Loop::kWriterWait, Loop::kReaderWait}) {
    rows.push_back(
        {.name = loop == Loop::kWriterWait ? "rwlock/writer-wait" : "rwlock/reader-wait",
         .load = {.loop = loop, .threads = 3, .section = steps_for(std::chrono::microseconds(10))},
         .contenders = locks,
         .goals = {{1}},
         .measure = Measure::kWorstWait,
         .length = 4});
  }
  rows.push_back(
      scaling_row("rwlock/two-readers", {.loop = Loop::kReadWrite, .threads = 2}, locks[0], 1.8));
}

}  // namespace parklot::bench
