#include "parklot/parking/internal/yield.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/waiting_hints.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

bool may_yield(Nanos now) {
  if (now < process_state().cpus.next_yield.load(kRelaxed)) return false;
  return recent_priority(now) != kDeadlinePriority;
}

void note_quick_yield(ThreadHints& hints) {
  auto& ban = process_state().cpus.yield_ban;
  const auto in_a_row = static_cast<std::uint16_t>(hints.quick_yields + 1);
  hints.quick_yields = in_a_row;
  if (in_a_row % tuning::kQuickYieldsToPardon == 0 && ban.load(kRelaxed) != 0) {
    ban.store(0, kRelaxed);
  }
}

// Relaxed, here and in yield_for_wake: a race only changes the length of a ban.
void ban_yields(Nanos began, Nanos now) {
  auto& cpus = process_state().cpus;
  const Nanos last_end = cpus.next_yield.load(kRelaxed);
  if (began < last_end) return;  // Another thread has met the same delay.
  const Nanos last =
      began - last_end < tuning::kLongestYieldBan ? cpus.yield_ban.load(kRelaxed) : 0;
  const Nanos ban = std::clamp(2 * last, tuning::kShortestYieldBan, tuning::kLongestYieldBan);
  cpus.yield_ban.store(ban, kRelaxed);
  cpus.next_yield.store(now + ban, kRelaxed);
}

}  // namespace

bool yield_for_wake(absl::FunctionRef<bool()> woken) noexcept {
  ThreadHints& hints = own_waiting_hints();
  SkipCount& skips = hints.yields;
  if (skips.skip()) return false;
  Nanos now = steady_now();
  if (!may_yield(now)) return false;
  for (std::uint32_t yields = 0; yields < tuning::kYields; ++yields) {
    yield_cpu();
    const Nanos began = std::exchange(now, steady_now());
    if (now - began >= tuning::kSlowYield) {
      hints.quick_yields = 0;
      ban_yields(began, now);
      skips.failed(tuning::kMostSkippedSpins);
      return woken();
    }
    note_quick_yield(hints);
    if (woken()) {
      skips.succeeded();
      return true;
    }
  }
  skips.failed(tuning::kMostSkippedSpins);
  return false;
}

}  // namespace parklot::internal
