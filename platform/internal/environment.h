// Settings that come from the environment.
#ifndef PARKLOT_PLATFORM_INTERNAL_ENVIRONMENT_H_
#define PARKLOT_PLATFORM_INTERNAL_ENVIRONMENT_H_

#include <array>
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// Reads a variable that is 0 or 1. Any other text gets a warning and counts as 0. For use while the
// library is being loaded.
inline bool environment_switch(const char* name, bool if_unset) noexcept {
#ifdef _MSC_VER
#pragma warning(suppress : 4996)  // The replacement that it suggests allocates.
#endif
  const char* setting = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  const std::string_view text = setting == nullptr ? "" : setting;
  if (text.empty()) return if_unset;
  if (text != "0" && text != "1") {
    std::array<char, 128> message{};
    static_cast<void>(
        std::snprintf(message.data(), message.size(), "%s must be 0 or 1; taking it as 0", name));
    warn(message.data());
  }
  return text == "1";
}

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_ENVIRONMENT_H_
