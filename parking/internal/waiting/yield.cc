#include "parklot/parking/internal/waiting/yield.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace waiting {
namespace {

// A long run of quick yields has saved about as much as a slow one costs, so the next ban is the
// shortest again.
void note_quick_yield(ThreadHints& own) {
  if (increment(own.quick_yields) == 0 && hints.yields.yield_ban != 0) hints.yields.yield_ban = 0;
}

void ban_yields(Nanos began, Nanos now) {
  auto& yields = hints.yields;
  const Nanos last_end = yields.next_yield;
  if (began < last_end) return;  // Another thread has met the same delay.
  const Nanos last = began - last_end < kLongestYieldBan ? yields.yield_ban.get() : 0;
  yields.yield_ban = std::clamp(2 * last, 2 * kSlowYield, kLongestYieldBan);
  yields.next_yield = now + yields.yield_ban;
}

bool yield_until(absl::FunctionRef<bool()> woken, ThreadHints& own, Nanos now) {
  for (std::uint32_t yields = 0; yields < kYields; ++yields) {
    yield_cpu();
    const Nanos began = std::exchange(now, steady_now());
    if (now - began >= kSlowYield) {
      own.quick_yields = 0;
      ban_yields(began, now);
      own.yields.note(false);
      return woken();
    }
    note_quick_yield(own);
    if (woken()) return own.yields.note(true);
  }
  return own.yields.note(false);
}

}  // namespace
}  // namespace waiting

bool yield_for_wake(absl::FunctionRef<bool()> woken) noexcept {
  waiting::ThreadHints& own = waiting::own_hints();
  if (!own.yields.should_try()) return false;
  const Nanos now = steady_now();
  return now >= waiting::hints.yields.next_yield && recent_priority(now) != kDeadlinePriority &&
         waiting::yield_until(woken, own, now);
}

}  // namespace parklot::internal
