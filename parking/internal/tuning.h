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

// The polls of a lock's quick phase. The model checker makes none, since they would only repeat the
// one poll that it makes in the timed phase.
#ifdef PARKLOT_INTERNAL_MODEL
constexpr std::uint32_t kQuickPolls = 0;
#else
constexpr std::uint32_t kQuickPolls = 32;
#endif

// The gap between two of them doubles from one pause up to this, which is of the order of a cache
// line's move between cores. Shorter takes the line from the holder again before it has used it,
// and longer leaves the lock idle.
constexpr Nanos kQuickPollGap = 48;

// The length of a timed spin, and of a turn. Longer saves sleeps and wakes, and burns more CPU
// behind a thread that is not running. It is of the order of what a sleep and a wake cost.
constexpr Nanos kSpin = 20 * kMicro;

// The most that a spin is lengthened by while a thread that the spinner has woken gets going.
constexpr Nanos kLongestWakeAllowance = 3 * kSpin;

// The most spins, or rounds of yields, that a thread skips after they have kept failing. Fewer
// burn more CPU in a thread that always waits long; more are slower to notice that it no longer
// does.
constexpr std::uint16_t kMostSkippedSpins = 64;

// How many it skips at first if it may have lost its history (thread_hints.h). Fewer burn more CPU
// where thousands of threads each wait a few times in a row; more delay a busy thread among them.
constexpr std::uint16_t kSkipsInAFullSet = 8;

// Before a thread sleeps for a Mutex's condition, it lets go of the lock and looks again this many
// times. The gap before the first look is about what another CPU needs to take the lock, and each
// later gap is twice as long. More looks get in the way of the lock's other users.
#ifdef PARKLOT_INTERNAL_MODEL
constexpr std::uint8_t kLooksAtACondition = 1;
#else
constexpr std::uint8_t kLooksAtACondition = 4;
#endif
constexpr Nanos kFirstGapBeforeALook = 100;

// How many threads may be in a timed spin, or stepping aside, for the locks of one bucket.
constexpr std::uint32_t kMostSpinners = 4;

// Each time that a thread has found a lock held this many times, it looks at the clock, to see
// whether that has been often enough for a trial. Fewer would put the cost of that look into the
// 99th percentile of a thread that seldom waits.
constexpr int kMeetingsPerLook = 128;

// A thread takes turns if a trial finds it this many times as fast alone. Two would break even. The
// rest covers the error of the trial, and pays for the longer waits.
constexpr double kTurnGain = 2.2;

// And only if it gets through this many sections in a turn. It waits for a whole turn after each,
// and with fewer those waits would make up its 99th percentile.
constexpr int kFewestSectionsPerTurn = 128;

// A trial cannot see the reads of an RwLock, so each write stands for this many sections. Fewer
// deny turns to threads that mostly read, although a few writes keep the lock's cache line moving.
// More give turns to threads that only write, and whose 99th percentile then suffers.
constexpr std::uint32_t kSectionsPerWrite = 8;

// About how long the verdict of a trial lasts, whichever it was. Shorter spends more time on
// trials, and is quicker to follow a change of load. A verdict for turns is counted in turns, so
// it lasts up to four times as long if they run late.
constexpr Nanos kLongestTrialGap = 5 * kMilli;
constexpr auto kTurnsPerTrial = static_cast<std::uint8_t>(kLongestTrialGap / (2 * kSpin));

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

// How often the process asks again whether it has more than one CPU, and so may spin. It is also
// how long every answer must have been one CPU before spinning stops.
constexpr Nanos kCpuCheckInterval = 100 * kMilli;

// ---- Restraint

// What a failed spin adds to a lock's score, and what a paid one takes off. A failure wastes more
// time than a success saves, so the score rises if over two spins in five fail.
constexpr int kFailedSpinScore = 3;
constexpr int kPaidSpinScore = 2;

// The score's limit, which must fit a byte. Lower lets a passing run of failures restrain a lock.
constexpr int kRestraintScore = 240;

// How long a restraint lasts. Each end costs a few milliseconds of failed spins if the cause
// remains. Longer is slower to notice that it has gone.
constexpr Nanos kRestraintTime = 50 * kMilli;

// ---- Throngs

// How long a lock keeps its throng after the last sign of it. Shorter risks a stampede each time it
// ends too soon. Longer keeps a lone waiter's tries needlessly far apart.
constexpr Nanos kThrongLifetime = 10 * kMilli;

// The time between two tries for a thronged lock, by all its waiters together. It is a few moves of
// a cache line between sockets. Shorter takes the line from the holder more often, and longer
// leaves the lock idle.
constexpr Nanos kThrongGap = 300;

// How long a thread that has come from the queue tries. Longer delays all those behind it, and
// shorter makes more hand-overs.
constexpr Nanos kWokenSpinInThrong = kSpin / 2;

// The mean time between two polls by one reader.
constexpr Nanos kThrongReaderGap = 500;

// A reader's spin is paid for once this many times its length has passed, and it rests when it owes
// more than kMostSpinDebt. So at most about one reader spins for every three that work.
constexpr Nanos kTimePerSpinTime = 4;
constexpr Nanos kMostSpinDebt = 2 * kSpin;

// The deadline of a rest. It leaves time for the chain to get through some hundreds of threads.
constexpr Nanos kLongestRest = 4 * kMilli;

// If a queue has had no wake for this long, the last woken thread may be unable to get a CPU.
// Threads that join then ask for another wake.
constexpr Nanos kLongestQuietSpell = 200 * kMicro;

// ---- Waking

// The smallest batch whose threads help to wake each other (wake_board.h). With fewer, the waker
// has woken them all by the time that the first runs. The model checker has fewer threads than
// this.
#ifdef PARKLOT_INTERNAL_MODEL
constexpr std::uint32_t kSmallestSharedBatch = 2;
#else
constexpr std::uint32_t kSmallestSharedBatch = 8;
#endif

// How many others each may wake. More would hardly hasten the last, and would delay the helper.
constexpr std::uint32_t kMostWakesPerHelper = 4;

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

// How long a thread stays away after another on its own side has beaten it to a slot.
constexpr Nanos kRingCollisionGap = 2 * kMicro;

// On many CPUs: how often it then tries before it stays away again. It finds another thread in full
// swing, whose cache has the lines, so it could lose single tries for ever.
constexpr unsigned kRingTriesPerGap = 4;

// On many CPUs such threads come back one at a time, a gap apart. One that cannot rest instead
// stays away for this many gaps at most.
constexpr Nanos kMostRingBookings = 32;

// ---- Hardware elision

// How often a read starts its transaction again after an abort that the CPU calls transient.
constexpr std::uint32_t kTransactionAttempts = 3;

// Each failed elision doubles the number of reads that the thread then does the ordinary way, up to
// this.
constexpr std::uint32_t kMostSkippedElisions = 1024;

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

#endif  // PARKLOT_PARKING_INTERNAL_TUNING_H_
