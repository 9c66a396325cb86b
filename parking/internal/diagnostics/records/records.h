// What the two profiles have recorded in one process: addresses and numbers, and no names but those
// of files and of custom primitives. recorder.h writes it, and ../reports/ reads it.
//
// It has no pointer to follow, and all zeroes is its empty state. So it may lie in a shared
// mapping, where parklot-run reads it from outside, also after the process has ended.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_RECORDS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_RECORDS_H_

#include <atomic>
#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/custom_name.h"
#include "parklot/parking/internal/diagnostics/records/lock_table.h"
#include "parklot/parking/internal/diagnostics/records/module_table.h"
#include "parklot/parking/internal/diagnostics/records/roster.h"
#include "parklot/parking/internal/diagnostics/records/stack_table.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

class NameTable : public Roster<CustomName> {
 public:
  // Zero for a null or empty name.
  Number note(const char* text) noexcept {
    if (text == nullptr || *text == '\0') return 0;
    const CustomName name(text);
    return enter([&](const CustomName& known) { return known.view() == name.view(); },
                 [&](CustomName& entry) { entry = name; });
  }
};

struct ProfileRecords {
  StackTable stacks;
  LockTable locks;
};

struct Records {
  // Zero until the first record, so that a reader need not touch the pages of the rest.
  std::atomic<std::uint32_t> has_any{};
  ModuleTable modules;
  NameTable names;
  ProfileRecords waiters;
  ProfileRecords holders;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_RECORDS_H_
