// The loops for queues. Each contender has a blocking push and pop.
#ifndef PARKLOT_TOOLS_BENCHMARKS_QUEUE_LOOPS_H_
#define PARKLOT_TOOLS_BENCHMARKS_QUEUE_LOOPS_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::bench {

inline constexpr unsigned kQueueCapacity = 1024;

using SmallItem = std::uint64_t;
using LargeItem = std::array<std::uint64_t, 8>;

inline constexpr std::uint64_t kItem = 1;
inline constexpr std::uint64_t kEnd = 2;

inline std::uint64_t label_of(SmallItem item) { return item; }
inline std::uint64_t label_of(const LargeItem& item) { return item[0]; }

// An operation is one item, pushed and popped.
template <template <typename> typename Queue, typename T>
class StreamSubject : public Subject {
 public:
  explicit StreamSubject(const Load& load) : load_(load), producing_(load.producers) {}

  void run(Worker& worker) override {
    if (worker.index < load_.producers) {
      produce(worker);
    } else {
      consume();
    }
  }

  std::uint64_t tally() override {
    // One contender keeps no order between producers, so its end marks can overtake items.
    count_leftovers();
    return received_;
  }

 private:
  void produce(Worker& worker) {
    std::uint64_t operations = 0;
    for (; worker.running(); ++operations) queue_.push(T{kItem});
    worker.operations = operations;
    if (--producing_ != 0) return;
    for (std::uint32_t i = load_.producers; i < load_.threads; ++i) queue_.push(T{kEnd});
  }

  void consume() {
    std::uint64_t received = 0;
    while (label_of(queue_.pop()) == kItem) ++received;
    received_ += received;
  }

  void count_leftovers() {
    if constexpr (requires(T item) { queue_.queue.try_dequeue(item); }) {
      for (T item{}; queue_.queue.try_dequeue(item);) ++received_;
    }
  }

  Load load_;
  std::atomic<std::uint32_t> producing_;
  std::atomic<std::uint64_t> received_ = 0;
  alignas(128) Queue<T> queue_;
};

// An operation is one item there and back.
template <template <typename> typename Queue, typename T>
class RoundTripSubject : public Subject {
 public:
  explicit RoundTripSubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    if (worker.index == 0) {
      for (; worker.running(); ++worker.operations) {
        there_.push(T{kItem});
        back_.pop();
      }
      there_.push(T{kEnd});
    } else {
      for (; label_of(there_.pop()) == kItem; ++answered_) back_.push(T{kItem});
    }
  }

  std::uint64_t tally() override { return answered_; }

 private:
  alignas(128) Queue<T> there_;
  alignas(128) Queue<T> back_;
  alignas(128) std::uint64_t answered_ = 0;
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_QUEUE_LOOPS_H_
