// The core's constants that trade one kind of speed for another. None affects correctness.
//
// They are not `inline`: GCC would export those that an unoptimised build takes by reference, in a
// way that keeps the library that holds them from ever being unloaded.
#ifndef PARKLOT_PARKING_INTERNAL_TUNING_H_
#define PARKLOT_PARKING_INTERNAL_TUNING_H_

#include <cstdint>

#include "parklot/platform/internal/os.h"

namespace parklot::internal::tuning {

constexpr Nanos kMicro = 1'000;
constexpr Nanos kMilli = 1'000'000;

// ---- Spinning

// A spin makes at most budget / kShortestPause pauses, so that it ends even under a clock that
// stands still. A pause and a reading of the clock take longer than this on any CPU.
constexpr Nanos kShortestPause = 8;

// How long a thread polls a held lock before it parks. Longer saves sleeps and wakes behind long
// sections, and burns more CPU behind a holder that is not running.
constexpr Nanos kLockSpin = 30 * kMicro;

// The gap between two polls starts at the first value and doubles up to the second. Each poll takes
// the lock's cache line from the holder; each gap may leave the lock idle.
constexpr Nanos kFirstPollGap = 120;
constexpr Nanos kLastPollGap = 400;

// A thread that meets contention on the same lock again within a few moves of the lock's cache line
// does next to nothing outside the lock, so running beside the holder only moves lines. "A few" is
// kCrowdedTransfers times what it measured for taking the lock, and at most kCrowdedWithin.
constexpr Nanos kCrowdedTransfers = 9;
constexpr Nanos kCrowdedWithin = 1'600;

// Each such meeting scores one, and a slower one loses two. At kCrowdedScore the thread begins its
// next kCrowdedTurns spins by staying away for kCrowdedGap, so that the threads take turns to run
// batches of sections from their own caches. A longer gap gives more throughput, and a longer wait.
constexpr std::uint32_t kCrowdedScore = 3;
constexpr std::uint32_t kCrowdedTurns = 64;
constexpr Nanos kCrowdedGap = 30 * kMicro;

// How long the first thread in a queue watches for its wake before it sleeps. A wake that comes in
// time needs no system call on either side.
constexpr Nanos kParkSpin = 15 * kMicro;

// Each such spin that fails doubles the number that the thread then skips, up to this. Fewer skips
// burn more CPU in a thread that always waits long; more are slower to notice that it no longer
// does.
constexpr std::uint32_t kMostSkippedParkSpins = 64;

// How often a thread that waits for several others lets them have its CPU before it sleeps. A yield
// is one context switch, where a sleep and a wake add two system calls and often an interrupt.
constexpr std::uint32_t kYields = 8;

// A yield that takes this long has given the CPU to a thread that keeps it, and no wake can cut
// that short. It bans yields in the process, for twice as long as the last ban unless that ended
// more than the longest ban ago.
constexpr Nanos kSlowYield = 500 * kMicro;
constexpr Nanos kShortestYieldBan = kMilli;
constexpr Nanos kLongestYieldBan = 1024 * kMilli;

// This many quick yields in a row have saved about as much as a slow one costs, so the next ban is
// the shortest again.
constexpr std::uint32_t kQuickYieldsToPardon = 256;

// How long a thread polls a queue's own lock, which is held for a few dozen instructions.
constexpr Nanos kQueueLockSpin = 3 * kMicro;

// How often the process asks again whether it has more than one CPU, and so may spin.
constexpr Nanos kCpuCheckInterval = 100 * kMilli;

// ---- Fairness

// A waiter that has been losing for this long is handed the lock. Shorter cuts the worst wait;
// longer saves hand-overs, each of which leaves the lock idle while the waiter wakes.
constexpr Nanos kFairnessDelay = 100 * kMicro;

// So is one that has lost this many turns, whatever the clock says.
constexpr std::uint32_t kMostLostTurns = 16;

// How many real-time threads may join a queue ahead of a waiter of lower priority. After that it
// keeps its place, so it cannot starve, and those behind it may have to wait until it gets a CPU.
constexpr std::uint8_t kMostTimesPassed = 64;

// How long a thread trusts what the system last said of its priority. Asking costs a third of a
// wait that ends while it spins. Longer lets a thread that has just been promoted queue as an
// ordinary one.
constexpr Nanos kPriorityLifetime = 10 * kMicro;

// ---- Rings

// The longest that a thread stays away from an empty or a full ring before its first poll. It works
// up to this for as long as batches build up. Longer gives larger batches, and delays the first
// item.
constexpr Nanos kLongestRingGap = 4 * kMicro;
constexpr Nanos kShortestRingGap = 250;

// A gap doubles if the batch has an item for each of this much of the doubled gap, and else halves.
constexpr Nanos kRingGapPerItem = 120;

// How long a thread polls an empty or a full ring before it parks.
constexpr Nanos kRingSpin = 15 * kMicro;

// How long a thread stays away after another on its own side has beaten it to a slot.
constexpr Nanos kRingCollisionGap = 2 * kMicro;

// ---- Hardware elision

// How often a read starts its transaction again after an abort that the CPU calls transient.
constexpr std::uint32_t kTransactionAttempts = 3;

// Each failed elision doubles the number of reads that the thread then does the ordinary way, up to
// this.
constexpr std::uint32_t kMostSkippedElisions = 1024;

// ---- Heat flags

// A thread tries to cool a flag once in this many atomic releases.
constexpr std::uint32_t kReleasesPerCooling = 1024;

// The process cools at most one flag in this time. Every cooling may cost a process-wide fence
// later, so this bounds the fences at 500 a second.
constexpr Nanos kCoolingInterval = 2 * kMilli;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PARKING_INTERNAL_TUNING_H_
