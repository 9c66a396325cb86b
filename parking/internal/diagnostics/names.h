// Words for what the diagnostics find.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_NAMES_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_NAMES_H_

#include <string>
#include <string_view>
#include <vector>

#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal {

PARKLOT_INTERNAL_API std::string_view kind_name(Key key) noexcept;

// Function names, outermost first, without parklot's own frames and the C library's start-up ones.
PARKLOT_INTERNAL_API std::vector<std::string> frame_names(const Stack& stack);

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_NAMES_H_
