// Settings that make the process write files.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SECURE_ENVIRONMENT_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SECURE_ENVIRONMENT_H_

#include <cstdlib>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Null in a Linux program that has more rights than its caller, as a set-user-ID one does.
inline const char* trusted_environment(const char* name) noexcept {
#if defined(__linux__) && !defined(__ANDROID__)
  return secure_getenv(name);
#else
  return std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
#endif
}

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SECURE_ENVIRONMENT_H_
