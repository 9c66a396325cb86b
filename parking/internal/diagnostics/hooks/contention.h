// How the contention profile hears of a wait for a lock.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_CONTENTION_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_CONTENTION_H_

#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::events {

// Spans the spinning and parking of one wait for a lock.
class PARKLOT_INTERNAL_API Contention {
 public:
  explicit Contention(Key lock) noexcept : lock_(lock), start_(start_of_wait()) { want(lock); }
  Contention(const Contention&) = delete;
  Contention& operator=(const Contention&) = delete;

  ~Contention() {
    want(Key());
    if (start_ != 0) report(lock_, start_);
  }

  // For one park of a custom lock, of whose holders the checked build knows nothing. The second is
  // left out if the first returns zero.
  static Nanos start_of_wait() noexcept { return observer() == nullptr ? 0 : steady_now(); }
  static void report_park(Key lock, const char* name, Nanos start) noexcept;

 private:
  static ContentionObserver observer() noexcept {
    // Acquire: pairs with the release that installs it.
    return hook_state().observers.contention.load(kAcquire);
  }

  static void report(Key lock, Nanos start) noexcept;

  Key lock_;
  Nanos start_;
};

}  // namespace parklot::internal::events

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_CONTENTION_H_
