// A call stack, as return addresses. diagnostics/capture/unwinder.h fills one in.
#ifndef PARKLOT_PLATFORM_INTERNAL_STACK_H_
#define PARKLOT_PLATFORM_INTERNAL_STACK_H_

#include <array>
#include <cstddef>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Innermost first. A deeper stack loses its outermost frames.
struct Stack {
  static constexpr std::size_t kMostFrames = 48;

  std::array<void*, kMostFrames> frames{};
  std::size_t depth = 0;

  friend bool operator==(const Stack&, const Stack&) = default;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_STACK_H_
