// The constants of polling, turns and yielding, which the preload shares. The rules of
// ../lot/tuning.h hold for them too.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_CONSTANTS_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_CONSTANTS_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal::waiting {

// ---- Polling

// A reading of the clock costs as much as a short wait, so there is one for this many pauses of a
// spin, and for this many times that a thread finds a lock held. The model checker polls only once
// in a spin, since more would only repeat that.
#ifdef PARKLOT_INTERNAL_MODEL
constexpr int kPerLook = 1;
#else
constexpr int kPerLook = 4;
#endif

// How long a thread polls a lock, or for an answer from a thread that it has woken. It is of the
// order of what a sleep and a wake add to a wait.
constexpr Nanos kSpin = 20'000;

// Most waits for a lock end within this first part of the spin, which writes to no shared hint.
constexpr Nanos kQuietSpin = 600;

// How many threads may poll a lock for longer than that, and how much each of them adds to the gap
// between the next one's polls. The gap is a few moves of a cache line between sockets.
constexpr std::uint32_t kMostSpinners = 4;
constexpr Nanos kGapPerSpinner = 300;

// How long a thread polls for new work. It is about the CPU time of a sleep and a wake, so a wait
// uses at most twice what the better of polling and sleeping would have.
constexpr Nanos kIdleSpin = 5'000;

// How long a woken sleeper may take to get going. Without an allowance for that, two threads that
// answer each other would never stop sleeping once one of them had slept.
constexpr Nanos kWakeDelay = 30'000;

// ---- Turns

// A thread is a frequent waiter once it has found a lock held this many times in a row. Each time
// must come within kCloseContention of its last wait, plus that wait's own length. A wait that ends
// in a sleep counts as a third of the streak. A shorter streak would take in threads that only lock
// in short bursts.
constexpr int kFrequentStreak = 24;
constexpr Nanos kCloseContention = 10'000;

// A turn is the time between two nappers' returns. These two keep the promise that a frequent
// waiter gets in within about a millisecond for every ten of them. Longer would move the lock's
// data less.
constexpr Nanos kShortestTurn = 100'000;
constexpr Nanos kShortestNap = 900'000;

// ---- Trials

// How long a trial times each way for, if sections are quick. Shorter is more often misled by an
// interrupt.
constexpr Nanos kTiming = 250'000;

// Turns must reach this percentage of the rate of polling, since they make threads wait longer.
constexpr std::int64_t kTurnPercent = 108;

// The time between two trials grows until it is this many times what a trial wastes. Longer is
// slower to follow a change of load.
constexpr Nanos kTimePerWastedTime = 150;

// ---- Yielding

// How often a thread that waits behind others lets them have its CPU before it sleeps.
constexpr std::uint32_t kYields = 8;

// A yield that takes this long has given the CPU to a thread that keeps it. It bans yields, for
// twice as long as the last ban unless that ended more than the longest ban ago.
constexpr Nanos kSlowYield = 500'000;
constexpr Nanos kLongestYieldBan = 1'000'000'000;

}  // namespace parklot::internal::waiting

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_CONSTANTS_H_
