// For a user's code that parklot calls where it could not recover from an exception.
#ifndef PARKLOT_PLATFORM_INTERNAL_MUST_NOT_THROW_H_
#define PARKLOT_PLATFORM_INTERNAL_MUST_NOT_THROW_H_

#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// Returns `function()`. If that throws, ends the program with `message`.
template <typename Function>
auto must_not_throw([[maybe_unused]] const char* message, Function function) noexcept {
#ifdef __cpp_exceptions
  try {
    return function();
  } catch (...) {
    fatal(message);
  }
#else
  return function();
#endif
}

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_MUST_NOT_THROW_H_
