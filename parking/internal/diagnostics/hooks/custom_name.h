// The name that a custom primitive has given in its ParkOptions.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_CUSTOM_NAME_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_CUSTOM_NAME_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <string_view>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// A copy, since the original need only last as long as the park.
class CustomName {
 public:
  static constexpr std::size_t kLongest = 63;

  constexpr CustomName() noexcept = default;

  // A longer one is cut, between two characters of UTF-8.
  explicit CustomName(const char* name) noexcept {
    std::size_t size = 0;
    while (name != nullptr && size < kLongest && name[size] != '\0') ++size;
    while (size != 0 && (name[size] & 0xC0) == 0x80) --size;
    std::copy_n(name, size, text_.begin());
  }

  [[nodiscard]] const char* c_str() const noexcept { return text_.data(); }
  [[nodiscard]] std::string_view view() const noexcept {
    return {text_.begin(), std::find(text_.begin(), text_.end(), '\0')};
  }

 private:
  std::array<char, kLongest + 1> text_{};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_CUSTOM_NAME_H_
