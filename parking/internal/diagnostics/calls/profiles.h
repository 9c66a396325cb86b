// This process's own records, which the calls of diagnostics.h start, stop and read.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_PROFILES_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_PROFILES_H_

#include <string_view>

#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// What the user's primitive has called itself, or else the key's kind. `name` may be null. The
// result lasts for good. It takes no lock and does not allocate.
std::string_view lasting_kind_name(Key key, const char* name) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_PROFILES_H_
