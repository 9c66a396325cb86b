// Whether the process has several CPUs. With one, an awaited thread cannot run during a spin, so
// nothing spins.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_CPUS_H_
#define PARKLOT_PARKING_INTERNAL_LOT_CPUS_H_

#include <cstdint>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

PARKLOT_INTERNAL_API bool may_spin(Nanos now) noexcept;

// What may_spin() remembers. Each copy of the library has its own.
struct PARKLOT_INTERNAL_HIDDEN CpuHints {
  alignas(kCacheLine) Hint<Nanos> next_check;  // When to ask the system again.
  Hint<bool> are_several;
  Hint<Nanos> one_since;  // Since when every answer has been one CPU, or zero.
  // For each thread, names the period in which it last found only one CPU, or is zero.
  HintTable<Hint<std::uint16_t>, kHintSets> found_one_in;
};

PARKLOT_INTERNAL_HIDDEN inline constinit CpuHints cpu_hints;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_CPUS_H_
