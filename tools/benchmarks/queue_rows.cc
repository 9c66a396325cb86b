#include <array>
#include <atomic>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "tools/benchmarks/queue_peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

using Small = std::uint64_t;
using Large = std::array<std::uint64_t, 8>;

constexpr std::uint64_t kItem = 1;
constexpr std::uint64_t kEnd = 2;

std::uint64_t label_of(Small item) { return item; }
std::uint64_t label_of(const Large& item) { return item[0]; }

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

template <template <template <typename> typename, typename> typename S,
          template <typename> typename Ours, typename T>
std::vector<Contender> sleeping_queues() {
  return {contender<S<Ours, T>>("parklot"), contender<S<StdQueue, T>>("std"),
          contender<S<TbbQueue, T>>("tbb"), contender<S<MoodycamelQueue, T>>("moodycamel")};
}

// The queue that only spins is a guest, and is left out where threads outnumber two: it would wait
// out whole time slices.
template <template <typename> typename Ours, typename T>
void add_streams(std::vector<Row>& rows, bool is_compact, bool pairs_only) {
  using Shape = std::pair<std::uint32_t, std::uint32_t>;
  const std::vector<Shape> shapes = pairs_only
                                        ? std::vector<Shape>{{1, 1}}
                                        : std::vector<Shape>{{4, 4}, {16, 16}, {1, 8}, {8, 1}};
  for (const auto& [producers, consumers] : shapes) {
    Row row{absl::StrCat(is_compact ? "compact/" : "queue/", sizeof(T), "B/", producers, ":",
                         consumers),
            {.threads = producers + consumers, .producers = producers},
            sleeping_queues<StreamSubject, Ours, T>(),
            {{producers == consumers ? 5 : 1.5}}};
    if (pairs_only) {
      row.contenders.push_back(contender<StreamSubject<SpinningQueue, T>>("atomic_queue"));
      row.guests = 1;
      row.goals = {{2.5}, {1, "atomic_queue"}};
    }
    if (is_compact) row.goals = {{1.1}};
    rows.push_back(std::move(row));
  }
}

}  // namespace

void add_queue_rows(std::vector<Row>& rows) {
  for (const bool pairs_only : {true, false}) {
    add_streams<FastQueue, Small>(rows, false, pairs_only);
    if (pairs_only) add_streams<FastQueue, Large>(rows, false, pairs_only);
    add_streams<CompactQueue, Small>(rows, true, pairs_only);
  }
  rows.push_back({"queue/round-trip",
                  {.threads = 2},
                  sleeping_queues<RoundTripSubject, FastQueue, Small>(),
                  {{1}}});
  rows.push_back({"compact/round-trip",
                  {.threads = 2},
                  sleeping_queues<RoundTripSubject, CompactQueue, Small>(),
                  {{1}}});
}

}  // namespace parklot::bench
