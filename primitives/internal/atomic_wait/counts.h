// atomic_wait's room in the table: how many threads are queued, for each hash of an atomic's
// address.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_ATOMIC_WAIT_COUNTS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_ATOMIC_WAIT_COUNTS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

inline constexpr unsigned kAtomicWaitBits = kBucketBits == 1 ? 1 : 12;

using AtomicWaitCounts = std::array<Atomic<std::uint32_t>, std::size_t{1} << kAtomicWaitBits>;

inline AtomicWaitCounts& atomic_wait_counts() noexcept {
  return table().atomic_wait.as<AtomicWaitCounts>();
}

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_ATOMIC_WAIT_COUNTS_H_
