// The part of os.h that lies below sharing/. The back ends in os/ use the block that copies of the
// library share, so the search for that block cannot call them. It calls only these.
#ifndef PARKLOT_PLATFORM_INTERNAL_OS_BASICS_H_
#define PARKLOT_PLATFORM_INTERNAL_OS_BASICS_H_

#include <cstddef>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Zero-filled pages that belong to no library and no heap, at `wish` if that is free. Ends the
// program if there are none.
PARKLOT_INTERNAL_API void* map_zeroes(std::size_t size, void* wish = nullptr) noexcept;

// Prints "parklot: <message>" on standard error. fatal() then aborts.
PARKLOT_INTERNAL_API void warn(const char* message) noexcept;
[[noreturn]] PARKLOT_INTERNAL_API void fatal(const char* message) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_OS_BASICS_H_
