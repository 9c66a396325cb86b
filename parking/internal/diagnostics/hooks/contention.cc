#include "parklot/parking/internal/diagnostics/hooks/contention.h"

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/lot/state.h"

namespace parklot::internal::events {

// This runs inside the lock, where even a look at the clock slows a short section by a tenth. So it
// leaves out a wait that cannot have spanned a sample point: one that began well before the next,
// and ended without a park or a nap.
void Contention::report(Key lock, Nanos start) noexcept {
  if (time_to_next_sample(start) > kLongestSpin && this_thread_notes().last_park.began < start &&
      !hook_state().observers.wants_every_wait.load(kRelaxed)) {
    return;
  }
  report_park(lock, nullptr, start);
}

void Contention::report_park(Key lock, const char* name, Nanos start) noexcept {
  if (const ContentionObserver tell = observer()) tell(lock, name, start, steady_now());
}

}  // namespace parklot::internal::events
