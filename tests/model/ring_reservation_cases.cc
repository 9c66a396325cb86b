// The reservations of both rings, by which a waiter that has lost a race is served.
#include <stop_token>

#include "parklot/primitives/internal/ring/packed_ring.h"
#include "parklot/primitives/internal/ring/sequence_ring.h"
#include "parklot/tests/model/rings.h"

namespace parklot::model {
namespace {

using Sequenced = internal::SequenceRing<Item>;
using Split = internal::PackedRing<Item, internal::SplitCounters>;
using internal::RingSleepers;

template <typename Ring, Waiters kWaiters, int kCapacity = 1>
struct Contest : Blocked<Ring, kWaiters, kCapacity> {
  // Wakes the only waiter for nothing, as when a rival has taken its item, and lets it park again.
  void make_it_starving() {
    let_others_run();
    const auto side = kWaiters == kProducers ? RingSleepers::kProducers : RingSleepers::kConsumers;
    unpark_one(this->ring_.sleepers().key(side));
    let_others_run();
    is_starving.give();
  }

  bool try_wait() {
    return kWaiters == kProducers ? this->try_send(current_thread)
                                  : this->note(current_thread, this->try_pop());
  }

  Cue is_starving;
};

// No rival gets the one item, whenever it asks.
template <typename Ring, Waiters kWaiters>
struct IsServed : Contest<Ring, kWaiters> {
  void run(int thread) {
    if (thread == 1) return this->wait();
    if (thread == 0) {
      this->make_it_starving();
      this->release();
    }
    this->is_starving.await_it();
    check(!this->try_wait(), "a rival took what was reserved");
  }
};

// Thread 2 may go to sleep beside an item that is reserved. There is one for it too.
template <typename Ring, Waiters kWaiters>
struct QueuesBehind : Contest<Ring, kWaiters, 2> {
  void run(int thread) {
    if (thread == 2) this->is_starving.await_it();
    if (thread != 0) return this->wait();
    this->make_it_starving();
    this->release();
    this->release();
  }
};

// The starving waiter is stopped at any step. If it gets through, it makes up for what it took, so
// thread 2 is always owed its share.
template <typename Ring>
struct IsStopped : Contest<Ring, kConsumers> {
  void run(int thread) {
    if (thread == 0) {
      this->make_it_starving();
      source.request_stop();
      this->release();
    } else if (thread == 1) {
      if (this->note(thread, this->pop(source.get_token()))) this->release();
    } else {
      this->is_starving.await_it();
      this->wait();
    }
  }
  std::stop_source source;
};

// If a rival is refused the item, the waiter has it, although it was about to give up.
struct RefusalIsTrue : Contest<Sequenced, kConsumers> {
  void run(int thread) {
    if (thread == 1) return static_cast<void>(note(thread, pop(source.get_token())));
    make_it_starving();
    source.request_stop();
    release();
    try_wait();
  }
  ~RefusalIsTrue() { check(empty(), "an item was refused to one thread and left by the other"); }
  std::stop_source source;
};

// The starving waiter has no thread, and leaves without the item, as a cancelled one does.
template <typename Ring>
struct LeavesTheItem : Traffic<Ring> {
  LeavesTheItem() : Traffic<Ring>(1, 0) {}
  void run(int thread) {
    if (thread == 1) return this->send_or_receive(false);
    const auto readiness = [this](bool) { return this->ring_.pop_readiness(); };
    RingSleepers::Wait waiter(this->ring_.sleepers(), RingSleepers::kConsumers,
                              RingSleepers::Reserves::kTentatively);
    waiter.on_wake(0);
    waiter.prepare();
    park(waiter.key(), [&] { return waiter.validate(readiness) && false; });
    this->send_or_receive(true);
    waiter.leave(readiness);
  }
};

// A pool of one, whose clients ask again at once. They lose their races by themselves.
template <typename Ring>
struct Pool : Traffic<Ring> {
  Pool() : Traffic<Ring>(1, 1) {}
  void run(int /*thread*/) {
    for (int i = 0; i < 3; ++i) {
      this->send_or_receive(false);
      this->send_or_receive(true);
    }
  }
};

constexpr Plan kServed{.threads = 3, .oddities = 0, .random = 0};
constexpr Plan kThree{.threads = 3, .oddities = 0, .random = 3'000};
constexpr Plan kPool{.threads = 4, .exhaustive = false, .random = 5'000, .clock = Clock::kRaces};

const Case<IsServed<Sequenced, kConsumers>> consumer("a_consumer_is_served", kServed);
const Case<IsServed<Sequenced, kProducers>> producer("a_producer_is_served", kServed);
const Case<IsServed<Split, kConsumers>> compact_consumer("compact_consumer_is_served", kServed);
const Case<IsServed<Split, kProducers>> compact_producer("compact_producer_is_served", kServed);
const Case<QueuesBehind<Sequenced, kConsumers>> behind("a_consumer_queues_behind", kThree);
const Case<QueuesBehind<Split, kProducers>> compact_behind("compact_queues_behind", kThree);
const Case<IsStopped<Sequenced>> stopped("stopped", kThree);
const Case<RefusalIsTrue> refusal("a_refusal_is_true", {.random = 2'000});
const Case<LeavesTheItem<Sequenced>> leaves("leaves_the_item", {.preemptions = 3, .random = 2'000});
const Case<Pool<Sequenced>> pool("pool", kPool);
const Case<Pool<Split>> compact_pool("compact_pool", kPool);

}  // namespace
}  // namespace parklot::model
