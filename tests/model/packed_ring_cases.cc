// RingBuffer and CompactRingQueue, with the counters of 64-bit targets and with those of 32-bit
// ones.
#include "parklot/primitives/internal/ring/packed_ring.h"
#include "parklot/tests/model/rings.h"

namespace parklot::model {
namespace {

using Split = internal::PackedRing<Item, internal::SplitCounters>;
using Joint = internal::PackedRing<Item, internal::JointCounters>;

// Thread 0 stalls in an operation, and thread 1 finishes as many behind it as the pending count can
// hold. It then depends on its own side for a wake, with room and items to spare.
template <Waiters kWaiters>
struct Saturated : Traffic<Joint> {
  static constexpr int kOperations = internal::JointCounters::Counter::kMaxPending + 1;

  Saturated() : Traffic(32, kWaiters == kProducers ? 0 : kOperations) {}
  void run(int thread) {
    if (thread == 0) stall();
    for (int i = 0; i < (thread == 0 ? 1 : kOperations - 1); ++i) {
      send_or_receive(kWaiters == kProducers);
    }
  }
};

constexpr Plan kTwo{.preemptions = 3, .oddities = 0, .random = 1'000};
constexpr Plan kThree{.threads = 3, .oddities = 0, .random = 2'000};
constexpr Plan kFour{.threads = 4, .preemptions = 1, .oddities = 0, .random = 2'000};
constexpr Plan kLong{.oddities = 0, .random = 500};
constexpr Plan kFive{.threads = 5, .exhaustive = false, .random = 10'000};

const Case<Relay<Split>> relay("relay", {.random = 2'000});
const Case<DesignatedWaker<Split, kConsumers>> consumers("consumer_as_waker", kThree);
const Case<DesignatedWaker<Split, kProducers>> producers("producer_as_waker", kThree);
const Case<Overtaken<Split, kConsumers>> overtaken_push("overtaken_push", kFour);
const Case<Overtaken<Split, kProducers>> overtaken_pop("overtaken_pop", kFour);
const Case<TimesOut<Split, kConsumers>> pop_timeout("pop_times_out", kThree);
const Case<TimesOut<Split, kProducers>> push_timeout("push_times_out", kThree);
const Case<Closes<Split, 0>> closes("close_against_push_and_pop", kThree);
const Case<ClosesFull<Split>> closes_full("close_when_full", kTwo);
const Case<Overwrites<Split, 2, 1>> overwrites_push("overwrite_against_pop_and_push", kThree);
const Case<Overwrites<Split, 1, 2>> overwrite_twice("two_overwrites_against_pop", kThree);
const Case<OverwritesAnOpenPush<Split>> overwrites_open("overwrite_an_open_push", kThree);
const Case<EvictionHoldsUpRoom<Split>> holds_up("eviction_holds_up_room", kThree);
const Case<OverwritesAgainstClose<Split>> overwrite_close("overwrite_against_close", kTwo);
const Case<Crowd<Split>> crowd("crowd", kFive);

const Case<Relay<Joint>> joint_relay("joint_relay", {.random = 2'000});
const Case<Overtaken<Joint, kConsumers>> joint_overtaken("joint_overtaken_push", kFour);
const Case<Closes<Joint, 0>> joint_closes("joint_close_against_push_and_pop", kThree);
const Case<Overwrites<Joint, 2, 1>> joint_overwrites("joint_overwrite", kThree);
const Case<Saturated<kProducers>> pushes("joint_saturated_pushes", kLong);
const Case<Saturated<kConsumers>> pops("joint_saturated_pops", kLong);
const Case<Crowd<Joint>> joint_crowd("joint_crowd", kFive);

}  // namespace
}  // namespace parklot::model
