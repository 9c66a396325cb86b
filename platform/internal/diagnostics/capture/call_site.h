// A function in the middle of a call.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_CALL_SITE_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_CALL_SITE_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// The registers that it will have when the call returns. Zero stands for an unknown value.
struct CallSite {
  std::uintptr_t return_address = 0;
  std::uintptr_t stack_pointer = 0;
  std::uintptr_t frame_pointer = 0;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_CALL_SITE_H_
