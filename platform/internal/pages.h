// Memory that reads as zeroes, and takes up no room until it is written.
#ifndef PARKLOT_PLATFORM_INTERNAL_PAGES_H_
#define PARKLOT_PLATFORM_INTERNAL_PAGES_H_

#include <cstddef>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// The model checker and the simulator have only their heaps, and do not define the functions below.
#ifdef PARKLOT_INTERNAL_SEAM
inline constexpr bool kHasPages = false;
#else
inline constexpr bool kHasPages = true;
#endif

// No system has smaller pages.
inline constexpr std::size_t kPageAlignment = 4096;

// Returns `size` bytes of fresh pages, or null if the system has none to give. calloc would not do:
// it writes zeroes over any memory that it recycles.
PARKLOT_INTERNAL_API void* allocate_pages(std::size_t size) noexcept;

// Gives them back to the system. `size` is what allocate_pages() was given.
PARKLOT_INTERNAL_API void free_pages(void* pages, std::size_t size) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_PAGES_H_
