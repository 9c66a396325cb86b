// How names are written in the reports.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_WORDING_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_WORDING_H_

#include <cstdint>
#include <string>
#include <string_view>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Shortens a function's name, from "int Map<int>::at(int) const" to "Map<>::at".
PARKLOT_INTERNAL_API std::string bare_name(std::string_view demangled);

// Guards and thread wrappers, which say nothing about whose section it was.
bool is_standard_library(std::string_view function);

// Such as "server+0x4c040", or just the name if the offset is zero.
std::string with_offset(std::string_view name, std::uint64_t offset);

// Writes control characters, and any of `special`, as in "\x0a". A name then cannot end its line or
// its field, or command a terminal.
std::string as_text(std::string_view name, std::string_view special = "");

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_WORDING_H_
