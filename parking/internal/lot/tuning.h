// The core's constants that trade one kind of speed for another. None affects correctness. Those
// of the waiting policy are in waiting/constants.h.
//
// They are not `inline`: GCC would export those that an unoptimised build takes by reference, in a
// way that keeps the library that holds them from ever being unloaded.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_TUNING_H_
#define PARKLOT_PARKING_INTERNAL_LOT_TUNING_H_

#include <cstdint>

#include "parklot/platform/internal/os.h"

namespace parklot::internal::tuning {

constexpr Nanos kMicro = 1'000;
constexpr Nanos kMilli = 1'000'000;

// ---- Spinning

// Before a thread sleeps for a Mutex's condition, it lets go of the lock and looks again this many
// times. The gap before the first look is about what another CPU needs to take the lock, and each
// later gap is twice as long. More looks get in the way of the lock's other users.
#ifdef PARKLOT_INTERNAL_MODEL
constexpr std::uint8_t kLooksAtACondition = 1;
#else
constexpr std::uint8_t kLooksAtACondition = 4;
#endif
constexpr Nanos kFirstGapBeforeALook = 100;

// How long a thread polls a queue's own lock, which is held for a few dozen instructions.
constexpr Nanos kQueueLockSpin = 3 * kMicro;

// How often the process asks again whether it has more than one CPU, and so may spin. It is also
// how long every answer must have been one CPU before spinning stops.
constexpr Nanos kCpuCheckInterval = 100 * kMilli;

// ---- Fairness

// A waiter that has been losing for this long is handed the lock. Shorter cuts the worst wait;
// longer saves hand-overs, each of which leaves the lock idle while the waiter wakes. It is also
// how long a thread that parks behind a Mutex's offer waits before it takes the offer itself.
constexpr Nanos kFairnessDelay = 100 * kMicro;

// So is one that has lost this many turns, whatever the clock says. A Mutex then waits for it
// however long it takes to run.
constexpr std::uint32_t kMostLostTurns = 16;

// How many rounds lock_together() makes before it waits for one lock while it holds another. More
// let it starve for longer. Fewer more often hold up a thread that takes them in another order.
constexpr unsigned kHastyRounds = 8;

// How many real-time threads may join a queue ahead of a waiter of lower priority. After that it
// keeps its place, so it cannot starve, and those behind it may have to wait until it gets a CPU.
constexpr std::uint8_t kMostTimesPassed = 64;

// How long a thread trusts what the system last said of its priority. Asking costs a third of a
// wait that ends while it spins. Longer lets a thread that has just been promoted queue as an
// ordinary one.
constexpr Nanos kPriorityLifetime = 10 * kMicro;

// ---- A writer that waits for readers

// How long it keeps new readers out, once it has parked, before it first lets them pass. Longer
// delays a nested read more. Shorter delays the writer, which may need a CPU that the readers have.
constexpr Nanos kFirstDrainPhase = 100 * kMicro;

// For how many doublings of that time, here up to 0.1 s, it lets them pass for no longer than it
// keeps them out. More stall readers for longer behind a writer that cannot get in. Fewer delay a
// writer behind slow reads.
constexpr unsigned kEvenDrainRounds = 10;

// How many writers let readers pass while they spin, after one has had to let them. Fewer make
// nested reads pay for that phase more often. More delay writers for longer after a false sign.
constexpr std::uint8_t kOpenSpins = 128;

// ---- Rings

// The longest that a thread stays away from an empty or a full ring before its first poll. It works
// up to this for as long as batches build up. Longer gives larger batches, and delays the first
// item.
constexpr Nanos kLongestRingGap = 4 * kMicro;
constexpr Nanos kShortestRingGap = 250;

// A gap doubles if the batch has an item for each of this much of the doubled gap, and else halves.
constexpr Nanos kRingGapPerItem = 120;

// A thread that another on its own side has beaten to a cell stays away for a turn, in which the
// winner does many operations from its own cache. It then tries this often before it does so again.
constexpr Nanos kRingTurn = 2 * kMicro;
constexpr unsigned kRingTriesPerTurn = 4;

// The longest that it waits for the turns of others besides.
constexpr Nanos kLongestRingLine = 128 * kRingTurn;

// A try form stays away only after its first two losses: for this long, and then twice as long.
constexpr Nanos kRingTryGap = 250;

// ---- Hardware elision

// How often a read starts its transaction again after an abort that the CPU calls transient.
constexpr std::uint32_t kTransactionAttempts = 3;

// ---- Heat flags

// A thread tries to cool a flag once in this many atomic releases.
constexpr std::uint32_t kReleasesPerCooling = 256;

// A process-wide fence puts off the cooling of hot flags by this much, since each cooling may cost
// another fence. Coolings then come ever closer together for as long as no fence does. So a steady
// load has several hundred fences a second at most, and a table that has fallen quiet cools soon.
constexpr Nanos kCoolingDelay = 2 * kMilli;

// A fence is paid for once this many times its own length has passed, and cooling waits for that
// too. Its length counts as kSlowestFence at most.
constexpr Nanos kTimePerFenceTime = 200;
constexpr Nanos kSlowestFence = 250 * kMicro;

// Once fences have run up this much debt, each warms every flag. Less makes a few contended locks
// slow down the unlocks of all others; more allows a longer run of fences.
constexpr Nanos kMostFenceDebt = 100 * kMilli;

// A fence that takes longer than kSlowFence is slow. The process gives the fence up for good once a
// run of fences has had kMostSlowFences more slow ones than quick ones. With fewer, a busy machine
// that preempts some fences could lose its fast unlock; with more, more waits are delayed first.
constexpr Nanos kSlowFence = kMilli;
constexpr std::uint32_t kMostSlowFences = 16;

// ---- Event loops. See async/budget.h.

// More, or longer, spends less on trips through the loop, and delays the loop's other work more.
constexpr std::uint32_t kMostWaitsInARow = 1024;
constexpr Nanos kLongestRowOfWaits = 250 * kMicro;

// The budget looks at the clock once for this many waits, and counts time from its first look.
constexpr std::uint32_t kWaitsPerLook = 16;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PARKING_INTERNAL_LOT_TUNING_H_
