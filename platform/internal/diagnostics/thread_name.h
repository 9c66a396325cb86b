// The name by which the system's tools know a thread.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_THREAD_NAME_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_THREAD_NAME_H_

#include <cstdint>
#include <string>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// From its system_thread_id(). Empty if the thread has gone, or the system does not say.
PARKLOT_INTERNAL_API std::string thread_name(std::uint64_t system_id);

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_THREAD_NAME_H_
