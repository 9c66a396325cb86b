// Cancellation points, at which pthread_cancel ends a thread. They exist on Linux with glibc, in
// the futex back end. Elsewhere these functions never end a thread.
//
// A cancelled thread unwinds its stack, so no function that leads to these may be noexcept.
#ifndef PARKLOT_PLATFORM_INTERNAL_CANCELLATION_H_
#define PARKLOT_PLATFORM_INTERNAL_CANCELLATION_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// Ends the thread if it has been cancelled.
PARKLOT_INTERNAL_API void cancellation_point();

// Like sleep_on(), but a cancellation ends the sleep and the thread. It calls `clean_up(argument)`
// before the caller's frame is unwound, even in a build without exceptions.
PARKLOT_INTERNAL_API void sleep_cancellably(const Atomic<std::uint32_t>& word,
                                            std::uint32_t expected, Alarm alarm,
                                            void (*clean_up)(void*), void* argument);

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_CANCELLATION_H_
