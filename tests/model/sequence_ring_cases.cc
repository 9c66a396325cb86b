// RingQueue: the waits of rings.h, over a ring whose operations finish with a plain store.
#include "parklot/primitives/internal/ring/sequence_ring.h"
#include "parklot/tests/model/rings.h"

namespace parklot::model {
namespace {

using Ring = internal::SequenceRing<Item>;

constexpr Plan kTwo{.preemptions = 3, .oddities = 1, .random = 2'000};
constexpr Plan kStale{.preemptions = 3, .oddities = 2, .random = 2'000};
constexpr Plan kThreeStale{.threads = 3, .random = 6'000};
constexpr Plan kThree{.threads = 3, .oddities = 0, .random = 6'000};
constexpr Plan kFour{.threads = 4, .preemptions = 1, .oddities = 0, .random = 3'000};

const Case<Relay<Ring>> relay("relay", {.random = 2'000});
const Case<Relay<Ring>> spins("relay_with_spins", {.oddities = 0, .random = 2'000, .spins = true});
const Case<Relay<Ring>> hot("relay_without_a_fence", {.random = 2'000, .fence = Fence::kMissing});

const Case<OpenClaim<Ring, kConsumers>> open_push("open_push_while_cold", kStale);
const Case<OpenClaim<Ring, kProducers>> open_pop("open_pop_while_cold", kStale);

const Case<DesignatedWaker<Ring, kConsumers>> consumers("consumer_as_waker", kThreeStale);
const Case<DesignatedWaker<Ring, kProducers>> producers("producer_as_waker", kThreeStale);
const Case<Overtaken<Ring, kConsumers>> overtaken_push("overtaken_push", kFour);
const Case<Overtaken<Ring, kProducers>> overtaken_pop("overtaken_pop", kFour);

const Case<TimesOut<Ring, kConsumers>> pop_timeout("pop_times_out", kThree);
const Case<TimesOut<Ring, kProducers>> push_timeout("push_times_out", kThree);
const Case<Stops<Ring>> stops("stop", kThree);

const Case<Closes<Ring, 0>> closes("close_against_push_and_pop", kThree);
const Case<Closes<Ring, 1>> closes_on_two("close_with_two_consumers", kFour);
const Case<ClosesFull<Ring>> closes_full("close_when_full", kTwo);

const Case<Overwrites<Ring, 1, 1>> overwrites("overwrite_against_pop", kTwo);
const Case<Overwrites<Ring, 2, 1>> overwrites_push("overwrite_against_pop_and_push", kThree);
const Case<Overwrites<Ring, 1, 2>> overwrite_twice("two_overwrites_against_pop", kThree);
const Case<OverwritesAnOpenPush<Ring>> overwrites_open("overwrite_an_open_push", kThree);
const Case<EvictionHoldsUpRoom<Ring>> holds_up("eviction_holds_up_room", kThree);
const Case<OverwritesAgainstClose<Ring>> overwrite_close("overwrite_against_close",
                                                         {.random = 2'000});

const Case<Crowd<Ring>> crowd("crowd", {.threads = 5, .exhaustive = false, .random = 20'000});

}  // namespace
}  // namespace parklot::model
