// The queues' batches and select, each against the queue's own single operations.
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/select.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

using Item = std::uint64_t;
constexpr std::size_t kCapacity = 1024;

// An operation is one item, pushed and popped.
template <typename Queue, std::size_t kBatch>
class BatchSubject : public Subject {
 public:
  explicit BatchSubject(const Load& load) : producers_(load.producers), producing_(producers_) {}

  void run(Worker& worker) override {
    std::array<Item, kBatch> items{};
    std::uint64_t count = 0;
    if (worker.index >= producers_) {
      while (const std::size_t popped = pop(items)) {
        for (std::size_t i = 0; i < popped; ++i) count += items[i];
      }
      received_ += count;
      return;
    }
    for (items.fill(1); worker.running(); count += kBatch) {
      if constexpr (kBatch == 1) {
        queue_.push(items[0]);
      } else {
        queue_.push_many(items);
      }
    }
    worker.operations = count;
    if (--producing_ == 0) queue_.close();
  }

  std::uint64_t tally() override { return received_; }

 private:
  std::size_t pop(std::array<Item, kBatch>& items) {
    if constexpr (kBatch == 1) {
      const std::optional<Item> item = queue_.pop();
      items[0] = item.value_or(0);
      return item ? 1 : 0;
    } else {
      return queue_.pop_many(items.begin(), kBatch);
    }
  }

  std::uint32_t producers_;
  std::atomic<std::uint32_t> producing_;
  std::atomic<std::uint64_t> received_ = 0;
  alignas(128) Queue queue_{kCapacity};
};

template <typename Queue>
void add_batches(std::vector<Row>& rows, const char* name) {
  for (const std::uint32_t pairs : {1U, 4U}) {
    rows.push_back({absl::StrCat("batch/", name, "/", pairs, ":", pairs),
                    {.threads = 2 * pairs, .producers = pairs},
                    {contender<BatchSubject<Queue, 32>>("32 items"),
                     contender<BatchSubject<Queue, 1>>("one item")},
                    {{3}}});
  }
}

// An operation is one item there and back. With select, each thread also watches an idle queue and
// an event.
template <bool kSelects>
class SelectSubject : public Subject {
 public:
  explicit SelectSubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    if (worker.index == 0) {
      for (; worker.running(); ++worker.operations) {
        there_.push(1);
        receive(back_);
      }
      there_.close();
    } else {
      for (; receive(there_); ++answered_) back_.push(1);
    }
  }

  std::uint64_t tally() override { return answered_; }

 private:
  bool receive(RingQueue<Item>& queue) {
    if constexpr (!kSelects) return queue.pop().has_value();
    bool has_item = false;
    const auto take = [&](std::optional<Item> item) { has_item = item.has_value(); };
    select(on_pop(queue, take), on_pop(idle_, take), on_set(never_));
    return has_item;
  }

  RingQueue<Item> there_{kCapacity};
  RingQueue<Item> back_{kCapacity};
  RingQueue<Item> idle_{kCapacity};
  Event never_;
  alignas(128) std::uint64_t answered_ = 0;
};

}  // namespace

void add_batch_rows(std::vector<Row>& rows) {
  add_batches<RingQueue<Item>>(rows, "queue");
  add_batches<CompactRingQueue<Item>>(rows, "compact");
  rows.push_back(
      {"select/round-trip",
       {.threads = 2},
       {contender<SelectSubject<true>>("select"), contender<SelectSubject<false>>("pop")}});
}

}  // namespace parklot::bench
