#include "parklot/parking/internal/waiting/releases.h"

#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/tuning.h"

namespace parklot::internal {

namespace {

void count_section(const void* lock, waiting::ThreadHints& own) {
  auto& policy = waiting::hints.locks;
  if (policy.is_counted(lock)) policy.note_section(lock, own.history);
}

// A trial counts the lock's releases, so its flag must not cool meanwhile.
PARKLOT_INTERNAL_NOINLINE void cool_unless_in_trial(const void* lock, bool may_repair) {
  if (!waiting::hints.locks.is_in_trial(lock)) try_to_cool(lock, may_repair);
}

inline void count_towards_cooling(const void* lock, waiting::ThreadHints& own, bool may_repair) {
  if (increment(own.uncontended_releases) % tuning::kReleasesPerCooling == 0) [[unlikely]] {
    cool_unless_in_trial(lock, may_repair);
  }
}

}  // namespace

void note_section(const void* lock) noexcept { count_section(lock, waiting::own_hints()); }

void note_uncontended_release(const void* lock) noexcept {
  waiting::ThreadHints& own = waiting::own_hints();
  count_section(lock, own);
  if (blame::has_pending_charge(lock)) [[unlikely]] {
    return blame::collect_pending_charge(lock);
  }
  count_towards_cooling(lock, own, /*may_repair=*/true);
}

void note_uncontended_notify(const void* address) noexcept {
  count_towards_cooling(address, waiting::own_hints(), /*may_repair=*/false);
}

}  // namespace parklot::internal
