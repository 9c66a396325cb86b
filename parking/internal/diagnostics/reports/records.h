// What the two profiles have recorded. records.cc writes it, and read_profiles.cc reads it.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_RECORDS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_RECORDS_H_

#include <atomic>

#include "parklot/parking/internal/diagnostics/reports/lock_table.h"
#include "parklot/parking/internal/diagnostics/reports/stack_table.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

struct ProfileRecords {
  std::atomic<bool> is_running = false;
  StackTable stacks;
  LockTable locks;
};

const ProfileRecords& waiter_records() noexcept;
const ProfileRecords& holder_records() noexcept;

// Removes this copy's observers, and leaves those of any other copy of the diagnostics.
void stop_observing() noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_RECORDS_H_
