// push_many and pop_many, on both rings.
#include <cstddef>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "parklot/primitives/internal/ring/packed_ring.h"
#include "parklot/primitives/internal/ring/sequence_ring.h"
#include "parklot/tests/model/rings.h"

namespace parklot::model {
namespace {

using Sequenced = internal::SequenceRing<Item>;
using Split = internal::PackedRing<Item, internal::SplitCounters>;
using Joint = internal::PackedRing<Item, internal::JointCounters>;

template <typename Ring>
struct Batches : Traffic<Ring> {
  using Traffic<Ring>::Traffic;

  // Books each item that is assigned through it.
  struct Receiver {
    using difference_type = std::ptrdiff_t;
    Batches* books;
    Receiver& operator*() noexcept { return *this; }
    Receiver& operator++() noexcept { return *this; }
    Receiver operator++(int) { return *this; }
    Receiver& operator=(Item&& item) noexcept {
      books->note(current_thread, std::optional<Item>(std::move(item)));
      return *this;
    }
  };

  std::size_t send_many(std::size_t count) {
    std::vector<Item> items;
    items.reserve(count);
    const int staller = std::exchange(Item::stalling_thread, -1);
    while (items.size() != count) items.push_back(this->make(current_thread));
    Item::stalling_thread = staller;
    const std::size_t pushed = this->push_many(items);
    for (const Item& item : std::span(items).first(pushed)) ++this->balance[item.value()];
    return pushed;
  }

  void receive_many(std::size_t count) {
    while (count != 0) {
      const std::size_t popped = this->pop_many(Receiver{this}, count);
      check(popped != 0, "an open queue refused");
      count -= popped;
    }
  }

  void move_many(bool sends, std::size_t count) {
    sends ? check(send_many(count) == count, "an open queue refused") : receive_many(count);
  }
};

// More items than fit, so each side may sleep in the middle of its batch.
template <typename Ring>
struct Streams : Batches<Ring> {
  Streams() : Batches<Ring>(2, 0) {}
  void run(int thread) { this->move_many(thread == 0, 3); }
};
const Case<Streams<Sequenced>> stream("stream", {.random = 2'000});
const Case<Streams<Sequenced>> stream_hot("stream_without_a_fence",
                                          {.random = 2'000, .fence = Fence::kMissing});
const Case<Streams<Split>> compact_stream("compact_stream", {.random = 2'000});

// A batch takes items that were each published by itself.
struct OneByOne : Batches<Sequenced> {
  OneByOne() : Batches(2, 0) {}
  void run(int thread) {
    if (thread == 1) return receive_many(2);
    for (int i = 0; i < 2; ++i) send_or_receive(true);
  }
};
const Case<OneByOne> one_by_one("one_by_one", {.random = 2'000});

// The reverse, so that the consumer may sleep on the second cell of a batch.
struct SleepsInsideABatch : Batches<Sequenced> {
  SleepsInsideABatch() : Batches(2, 0) {}
  void run(int thread) {
    if (thread == 0) return move_many(true, 2);
    for (int i = 0; i < 2; ++i) send_or_receive(false);
  }
};
const Case<SleepsInsideABatch> inside("sleeps_inside_a_batch",
                                      {.oddities = 4, .random = 2'000, .fence = Fence::kMissing});

// One batch, with its one wake, must release two threads that each want one cell.
template <typename Ring, Waiters kWaiters>
struct ReleasesTwo : Batches<Ring> {
  ReleasesTwo() : Batches<Ring>(2, kWaiters == kProducers ? 2 : 0) {}
  void run(int thread) {
    if (thread == 0) return this->move_many(kWaiters == kConsumers, 2);
    this->send_or_receive(kWaiters == kProducers);
  }
};
constexpr Plan kThree{.threads = 3, .oddities = 0, .random = 5'000};
constexpr Plan kStale{.threads = 3, .preemptions = 1, .random = 10'000};
const Case<ReleasesTwo<Sequenced, kConsumers>> consumers("releases_two_consumers", kStale);
const Case<ReleasesTwo<Sequenced, kProducers>> producers("releases_two_producers", kStale);
const Case<ReleasesTwo<Split, kConsumers>> compact_consumers("compact_releases_two", kThree);

// Two batches of one side overlap, and finish in either order.
template <typename Ring, Waiters kWaiters>
struct Overlap : Batches<Ring> {
  Overlap() : Batches<Ring>(4, kWaiters == kProducers ? 4 : 0) {}
  void run(int thread) {
    thread == 2 ? this->move_many(kWaiters == kProducers, 4)
                : this->move_many(kWaiters == kConsumers, 2);
  }
};
constexpr Plan kOverlap{.threads = 3, .preemptions = 1, .oddities = 0, .random = 5'000};
const Case<Overlap<Sequenced, kConsumers>> pushes("overlapping_pushes", kOverlap);
const Case<Overlap<Sequenced, kProducers>> pops("overlapping_pops", kOverlap);
const Case<Overlap<Split, kConsumers>> compact_pushes("compact_overlapping_pushes", kOverlap);
const Case<Overlap<Joint, kProducers>> joint_pops("joint_overlapping_pops", kOverlap);

// A batch is larger than the counter can count. While it stalls, the other producer saturates the
// counter, and only the batch can wake it.
struct Saturates : Batches<Joint> {
  static constexpr int kMost = internal::JointCounters::Counter::kMaxPending;

  Saturates() : Batches(32, 0) {}
  void run(int thread) {
    if (thread == 0) {
      stall();
      return move_many(true, kMost + 2);
    }
    for (int i = 0; i < kMost - 1; ++i) send_or_receive(true);
  }
};
const Case<Saturates> saturates("joint_saturated", {.oddities = 0, .random = 500});

// Whatever was accepted before the close must come out.
template <typename Ring>
struct Closed : Batches<Ring> {
  Closed() : Batches<Ring>(2, 0) {}
  void run(int thread) {
    if (thread == 0) return static_cast<void>(this->send_many(3));
    this->close();
    while (this->pop_many(typename Closed::Receiver{this}, 2) != 0) continue;
    check(this->empty(), "a pop gave up before the end");
  }
};
const Case<Closed<Sequenced>> closed("close", {.random = 2'000});
const Case<Closed<Split>> compact_closed("compact_close", {.random = 2'000});

}  // namespace
}  // namespace parklot::model
