#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"

#include "parklot/parking/internal/diagnostics/hooks/ticks.h"
#include "parklot/parking/internal/waiting/constants.h"

namespace parklot::internal::events {

// This runs inside the lock, where even a look at the clock slows a short section by a tenth. So it
// leaves out a wait that cannot have spanned a tick: one that began well before the next, and ended
// without a park or a nap.
void Contention::report(Key lock, Nanos start) noexcept {
  constexpr Nanos kLongestSpin = waiting::kSpin + waiting::kSpin / 4;
  if (time_to_next_tick(start) > kLongestSpin && this_thread_notes().last_park.began < start &&
      !process_state().observers.wants_every_wait.load(kRelaxed)) {
    return;
  }
  if (const ContentionObserver tell = observer()) tell(lock, start, steady_now());
}

}  // namespace parklot::internal::events
