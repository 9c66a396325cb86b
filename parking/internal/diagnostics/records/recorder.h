// Hears of waits, from parklot's locks and from the preload, and writes them into Records.
//
// It runs inside any of the program's locks, the allocator's too. So nothing in this folder takes a
// lock or allocates. It is also all that parklot-run loads into a program for a profile, so it must
// not need the C++ runtime.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_RECORDER_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_RECORDER_H_

#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/diagnostics/records/records.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// parklot-run's profile. Only one copy of the recorder observes at a time, so while a program runs
// a profile of its own, its copy adds to these records too. It calls `resume` when it has stopped.
struct LastingProfile {
  Records* records;
  void (*resume)();
};

}  // namespace parklot::internal

namespace parklot::internal::recorder {

// Each adds to `records` from now on, which must last for good, or stops if that is null.
void record_waiters(Records* records) noexcept;
void record_holders(Records* records) noexcept;

// Starts both as the lasting profile, or starts them afresh. This copy must never be unloaded.
void record_for_good(Records& records) noexcept;

// While there is a listener, it hears of every wait in place of the recorder. It passes on by
// record_wait() those that are to count.
void set_listener(ContentionObserver listener) noexcept;
void record_wait(Key lock, const char* name, Nanos start, Nanos end) noexcept;

// Removes this copy's observers, and leaves those of any other copy of the diagnostics.
void stop_observing() noexcept;

}  // namespace parklot::internal::recorder

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_RECORDER_H_
