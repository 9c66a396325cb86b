// The loops that run both on real threads and in the simulator. What their threads share is behind
// parklot's seam, so that the simulator charges for it.
#ifndef PARKLOT_TOOLS_BENCHMARKS_SCALING_SUBJECTS_H_
#define PARKLOT_TOOLS_BENCHMARKS_SCALING_SUBJECTS_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <vector>

#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/pair_lock.h"
#include "tools/benchmarks/load.h"
#include "tools/benchmarks/scaling/textbook_locks.h"
#include "tools/benchmarks/trial.h"

namespace parklot::scaling {

using bench::Contender;
using bench::contender;
using bench::Load;
using bench::Random;
using bench::Subject;
using bench::Worker;
using internal::Plain;

// Gives one of parklot's locks the interface of the textbook ones.
template <typename Lock>
class Ours {
 public:
  void lock(Node& /*own*/) { lock_.lock(); }
  void unlock(Node& /*own*/) { lock_.unlock(); }
  void lock_shared(Node& /*own*/) { lock_.lock_shared(); }
  void unlock_shared(Node& /*own*/) { lock_.unlock_shared(); }

 private:
  Lock lock_;
};

// A lock and the count that it guards: in one cache line, in two, or with six more lines that each
// section uses, as a section on a real container does.
enum class Data : std::uint8_t { kBeside, kApart, kSpread };

template <typename Lock, Data kData = Data::kBeside>
struct alignas(128) GuardedCount {
  // The work comes between the read and the write, so two holders would lose a count.
  void increment(Node& own, const Load& load) {
    lock.lock(own);
    const std::uint64_t before = count;
    load.work(load.section);
    for (Line& line : lines) line.value = line.value + 1;
    count = before + 1;
    lock.unlock(own);
  }

  struct alignas(128) Line {
    Plain<std::uint64_t> value{0};
  };

  Lock lock;
  alignas(kData == Data::kBeside ? 8 : 128) Plain<std::uint64_t> count{0};
  std::array<Line, kData == Data::kSpread ? 6 : 0> lines;
};

// Threads keep to one lock each, and take the locks in turn.
template <typename Lock, Data kData = Data::kBeside>
class Locking : public Subject {
 public:
  explicit Locking(const Load& load) : load_(load), counts_(load.locks) {}

  void run(Worker& worker) override {
    const Load load = load_;
    auto& guarded = counts_[worker.index % load.locks];
    Node own;
    for (Random random(worker.index); worker.running(); ++worker.operations) {
      guarded.increment(own, load);
      bench::work_between(load, random);
    }
  }

  std::uint64_t tally() override {
    std::uint64_t sum = 0;
    for (const auto& guarded : counts_) sum += guarded.count;
    return sum;
  }

 private:
  Load load_;
  std::vector<GuardedCount<Lock, kData>> counts_;
};

// A read counts only if the value stayed the same throughout.
template <typename Lock>
class ReadingAndWriting : public Subject {
 public:
  explicit ReadingAndWriting(const Load& load) : load_(load) {}

  void run(Worker& worker) override {
    const Load load = load_;
    Node own;
    std::uint64_t reads = 0;
    for (Random random(worker.index); worker.running(); ++worker.operations) {
      if (random.below(1000) < load.writes_per_thousand) {
        guarded_.increment(own, load);
      } else {
        guarded_.lock.lock_shared(own);
        const std::uint64_t before = guarded_.count;
        load.work(load.section);
        reads += guarded_.count == before ? 1 : 0;
        guarded_.lock.unlock_shared(own);
      }
      bench::work_between(load, random);
    }
    reads_ += reads;
  }

  std::uint64_t tally() override { return reads_ + guarded_.count; }

 private:
  Load load_;
  std::atomic<std::uint64_t> reads_ = 0;
  GuardedCount<Lock> guarded_;
};

class PairReading : public Subject {
 public:
  explicit PairReading(const Load& load) : load_(load) {}

  void run(Worker& worker) override {
    const Load load = load_;
    std::uint64_t reads = 0;
    for (Random random(worker.index); worker.running(); ++worker.operations) {
      {
        const auto one = pair_.read();
        load.work(load.section);
        reads += *one;
      }
      bench::work_between(load, random);
    }
    reads_ += reads;
  }

  std::uint64_t tally() override { return reads_; }

 private:
  Load load_;
  std::atomic<std::uint64_t> reads_ = 0;
  alignas(128) PairLock<std::uint64_t> pair_{1};
};

// Every second thread pushes, and the others pop. Each does the load's work after each item. A push
// and a pop are two operations, so every item has the value 2, and their sum is the tally.
template <typename Queue>
class Queueing : public Subject {
 public:
  explicit Queueing(const Load& load) : load_(load), producers_((load.threads + 1) / 2) {}

  void run(Worker& worker) override {
    const Load load = load_;
    Random random(worker.index);
    if (worker.index % 2 == 0) {
      for (; worker.running() && queue_.push(2); ++worker.operations) {
        bench::work_between(load, random);
      }
      if (--producers_ == 0) queue_.close();
    } else {
      std::uint64_t sum = 0;
      for (; const auto item = queue_.pop(); ++worker.operations) {
        sum += *item;
        bench::work_between(load, random);
      }
      sum_ += sum;
    }
  }

  std::uint64_t tally() override { return sum_; }

 private:
  Load load_;
  std::atomic<std::uint32_t> producers_;
  std::atomic<std::uint64_t> sum_ = 0;
  alignas(128) Queue queue_{1024};
};

}  // namespace parklot::scaling

#endif  // PARKLOT_TOOLS_BENCHMARKS_SCALING_SUBJECTS_H_
