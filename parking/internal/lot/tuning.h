// The lot's constants that trade one kind of speed for another.
//
// Each folder that has such constants keeps them in a file of this name. None affects correctness,
// and no public header reaches one, so a change to them rebuilds none of a user's code.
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

// How long a thread polls a queue's own lock, which is held for a few dozen instructions.
constexpr Nanos kQueueLockSpin = 3 * kMicro;

// How often the process asks again whether it has more than one CPU, and so may spin. It is also
// how long every answer must have been one CPU before spinning stops.
constexpr Nanos kCpuCheckInterval = 100 * kMilli;

// How many real-time threads may join a queue ahead of a waiter of lower priority. After that it
// keeps its place, so it cannot starve, and those behind it may have to wait until it gets a CPU.
constexpr std::uint8_t kMostTimesPassed = 64;

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PARKING_INTERNAL_LOT_TUNING_H_
