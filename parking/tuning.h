// Every constant that trades one kind of speed for another. None affects correctness.
#ifndef PARKLOT_PARKING_TUNING_H_
#define PARKLOT_PARKING_TUNING_H_

#include <cstdint>

#include "parklot/platform/os.h"

namespace parklot::internal::tuning {

inline constexpr Nanos kMicro = 1'000;
inline constexpr Nanos kMilli = 1'000'000;

// ---- Spinning

// How long a thread polls a held lock before it parks. Longer saves sleeps and wakes behind long
// sections, and burns more CPU behind a holder that is not running.
inline constexpr Nanos kLockSpin = 15 * kMicro;

// The gap between two polls starts at the first value and doubles up to the second. Each poll takes
// the lock's cache line from the holder; each gap may leave the lock idle.
inline constexpr Nanos kFirstPollGap = 60;
inline constexpr Nanos kLastPollGap = 1 * kMicro;

// A thread that meets contention again within kCrowdedWithin does next to nothing outside the lock,
// so it gains nothing from running beside the holder. It stays away for kCrowdedPollGap, and the
// holder runs a batch of sections from its own cache.
inline constexpr Nanos kCrowdedWithin = 400;
inline constexpr Nanos kCrowdedPollGap = 8 * kMicro;

// How long the first thread in a queue watches for its wake before it sleeps. A wake that comes in
// time needs no system call on either side.
inline constexpr Nanos kParkSpin = 10 * kMicro;

// How long a thread polls a queue's own lock, which is held for a few dozen instructions.
inline constexpr Nanos kQueueLockSpin = 3 * kMicro;

// How often the process asks again whether it has more than one CPU, and so may spin.
inline constexpr Nanos kCpuCheckInterval = 100 * kMilli;

// ---- Fairness

// A waiter that has been losing for this long is handed the lock. Shorter cuts the worst wait;
// longer saves hand-overs, each of which leaves the lock idle while the waiter wakes.
inline constexpr Nanos kFairnessDelay = 500 * kMicro;

// ---- Heat flags

// A thread tries to cool a flag once in this many atomic releases.
inline constexpr std::uint32_t kReleasesPerCooling = 1024;

// The process cools at most one flag in this time. Every cooling may cost a process-wide fence
// later, so this bounds the fences at 500 a second.
inline constexpr Nanos kCoolingInterval = 2 * kMilli;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PARKING_TUNING_H_
