// When a lock turns fair, and the policy's other constants that the preload does not share.
// See parking/internal/lot/tuning.h for the rules of such a file.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_TUNING_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_TUNING_H_

#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal::tuning {

// A waiter that has been losing for this long asks for a hand-off. Shorter cuts the worst wait;
// longer saves hand-offs, each of which leaves the lock idle while the waiter wakes. It is also how
// long a thread that parks behind a Mutex's offer waits before it takes the offer itself.
constexpr Nanos kFairnessDelay = 100 * kMicro;

// So does one that has lost this many races, whatever the clock says. A Mutex then waits for it
// however long it takes to run.
constexpr std::uint32_t kMostLostRaces = 16;

// How many rounds lock_together() makes before it waits for one lock while it holds another. More
// let it starve for longer. Fewer more often hold up a thread that takes them in another order.
constexpr unsigned kHastyRounds = 8;

// How long a thread trusts what the system last said of its priority. Asking costs a third of a
// wait that ends while it spins. Longer lets a thread that has just been promoted queue as an
// ordinary one.
constexpr Nanos kPriorityLifetime = 10 * kMicro;

// How often a read starts its transaction again after an abort that the CPU calls transient.
constexpr std::uint32_t kTransactionAttempts = 3;

// A thread tries to cool a flag once in this many atomic releases. It must divide 256.
constexpr std::uint32_t kReleasesPerCooling = 256;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_TUNING_H_
