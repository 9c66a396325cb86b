#include "parklot/primitives/internal/ring/parts.h"

#include <algorithm>
#include <array>
#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/primitives/internal/ring/tuning.h"

namespace parklot::internal {

namespace {

// Sides that hash alike share one.
struct alignas(kCacheLine) SideHints {
  Hint<Nanos> last_return;  // When the last of the threads that are staying away comes back.
  Hint<std::uint16_t> stalled_position;
};

constexpr unsigned kSideBits = 6;
constinit std::array<SideHints, 1U << kSideBits> sides;

SideHints& hints_of(const void* side) { return sides[hash_of_address(side, kSideBits)]; }

#ifdef PARKLOT_INTERNAL_MODEL
// A model checker "loads" the library for each schedule, which must not see the last one's hints.
PARKLOT_INTERNAL_AT_LOAD(forget_sides) { sides.fill({}); }
#endif

}  // namespace

// The losers come back one at a time, however many they are. Each then finds another thread in full
// swing, whose cache has the lines, and so has several tries.
void back_off_from_ring(const void* side, unsigned losses, Caller caller) noexcept {
  if (caller == Caller::kTrying) {
    if (losses < 2) stay_away(tuning::kRingTryGap << losses);
  } else if (losses % tuning::kRingTriesPerBackOff == 0) {
    Hint<Nanos>& last_return = hints_of(side).last_return;
    const Nanos now = steady_now();
    const Nanos backlog = std::clamp<Nanos>(last_return - now, 0, tuning::kLongestRingBacklog);
    last_return = now + backlog + tuning::kRingBackOff;
    stay_away(backlog + tuning::kRingBackOff);
    if (steady_now() == now)
      last_return = now;  // Under a clock that stands still it would only grow.
  }
}

bool spin_for_open_claims(const void* side, std::uint16_t position,
                          absl::FunctionRef<bool()> have_finished) noexcept {
  Hint<std::uint16_t>& stalled = hints_of(side).stalled_position;
  // The top bit tells a position from the zero that the table starts with.
  const auto mark = static_cast<std::uint16_t>(position | 0x8000);
  if (stalled == mark) return false;
  if (spin_until(have_finished, Deadline::never())) return true;
  stalled = mark;
  return false;
}

}  // namespace parklot::internal
