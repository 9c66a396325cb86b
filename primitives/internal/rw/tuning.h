// How a writer waits for readers.
// See parking/internal/lot/tuning.h for the rules of such a file.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RW_TUNING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RW_TUNING_H_

#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal::tuning {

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

}  // namespace parklot::internal::tuning

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RW_TUNING_H_
