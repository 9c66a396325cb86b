// Pushes that freeze the producers' end because they may throw, and the end of a ring's life.
#include <atomic>
#include <utility>

#include "parklot/primitives/internal/ring/packed_ring.h"
#include "parklot/primitives/internal/ring/sequence_ring.h"
#include "parklot/tests/model/rings.h"

namespace parklot::model {
namespace {

using Sequenced = internal::SequenceRing<Item>;
using Split = internal::PackedRing<Item, internal::SplitCounters>;
using Joint = internal::PackedRing<Item, internal::JointCounters>;

// Becomes an item only as an rvalue, and by a conversion that may throw.
struct Order {
  operator Item() && {  // NOLINT(google-explicit-constructor)
    step();
    if (throws) throw 0;
    return std::move(item);
  }

  Item item;
  bool throws;
};

template <typename Ring>
struct Orders : Traffic<Ring> {
  using Traffic<Ring>::Traffic;

  bool build(bool throws) {
    try {
      return this->count(current_thread, this->push(Order{this->make(current_thread), throws}));
    } catch (int) {
      return false;
    }
  }
};

// There is room for both pushes. The consumer must not take the frozen end for a closed one.
template <typename Ring, bool kThrows>
struct Builds : Orders<Ring> {
  Builds() : Orders<Ring>(2, 0) {}
  void run(int thread) {
    if (thread == 0) return check(this->build(kThrows) != kThrows, "the wrong outcome");
    if (thread == 1) return check(this->try_send(thread), "a ring with room refused");
    check(!this->is_closed(), "an open queue seemed closed");
    for (int i = 0; i < (kThrows ? 1 : 2); ++i) this->send_or_receive(false);
  }
};

// The builder waits for room, and the consumer for the item.
template <typename Ring>
struct BuildsWhenFull : Orders<Ring> {
  BuildsWhenFull() : Orders<Ring>(1, 1) {}
  void run(int thread) {
    if (thread == 0) return check(this->build(false), "an open queue refused");
    for (int i = 0; i < 2; ++i) this->send_or_receive(false);
  }
};

// Once the queue is drained, no item may appear.
template <typename Ring>
struct BuildsAgainstClose : Orders<Ring> {
  BuildsAgainstClose() : Orders<Ring>(1, 0) {}
  void run(int thread) {
    if (thread == 0) return static_cast<void>(this->build(false));
    if (thread == 1) return this->close();
    while (this->receive()) continue;
    check(this->is_drained(), "a pop gave up before the end");
  }
  ~BuildsAgainstClose() { check(this->empty(), "an item came after the end"); }
};

template <typename Ring>
struct BuildsAgainstOverwrite : Orders<Ring> {
  BuildsAgainstOverwrite() : Orders<Ring>(1, 0) {}
  void run(int thread) {
    if (thread == 1) return static_cast<void>(this->overwrite());
    this->count(thread, this->try_push(Order{this->make(thread), false}));
  }
};

// Its move may throw, so pops take the mutex too.
struct Heavy {
  explicit Heavy(int value) noexcept : item(value) {}
  Heavy(Heavy&& other) : item(std::move(other.item)) {}  // NOLINT(performance-noexcept-move-*)
  Item item;
};

template <typename Ring>
struct HeavyItems : internal::BlockingRing<Ring> {
  HeavyItems() : internal::BlockingRing<Ring>(1) {}
  void run(int thread) {
    if (thread == 0) return check(this->push(Heavy(1)) && this->push(Heavy(2)), "a push failed");
    sum += this->pop()->item.value();
  }
  ~HeavyItems() { check(sum == 3, "an item was lost or duplicated"); }
  std::atomic<int> sum = 0;
};

// The consumer destroys the queue as soon as it has seen the end.
struct DestroysWhenDrained {
  void run(int thread) {
    if (thread == 0) return queue->close();
    check(!queue->pop(), "an item from an empty queue");
    delete queue;
  }
  internal::BlockingRing<Sequenced>* queue = new internal::BlockingRing<Sequenced>(1);
};

constexpr Plan kTwo{.random = 2'000};
constexpr Plan kThree{.threads = 3, .preemptions = 1, .oddities = 0, .random = 4'000};

const Case<Builds<Sequenced, false>> builds("builds", kThree);
const Case<Builds<Sequenced, true>> throws("throws", kThree);
const Case<Builds<Split, false>> compact_builds("compact_builds", kThree);
const Case<Builds<Joint, true>> joint_throws("joint_throws", kThree);
const Case<BuildsWhenFull<Sequenced>> full("when_full", kTwo);
const Case<BuildsWhenFull<Split>> compact_full("compact_when_full", kTwo);
const Case<BuildsAgainstClose<Sequenced>> closes("against_close", kThree);
const Case<BuildsAgainstClose<Split>> compact_closes("compact_against_close", kThree);
const Case<BuildsAgainstOverwrite<Sequenced>> overwrites("against_overwrite", kTwo);
const Case<BuildsAgainstOverwrite<Split>> compact_overwrites("compact_against_overwrite", kTwo);
const Case<HeavyItems<internal::SequenceRing<Heavy>>> heavy("heavy_items", kThree);
const Case<HeavyItems<internal::PackedRing<Heavy>>> compact_heavy("compact_heavy_items", kThree);
const Case<DestroysWhenDrained> destroys("destroys_when_drained", kTwo);

}  // namespace
}  // namespace parklot::model
