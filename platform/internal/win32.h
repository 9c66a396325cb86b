// <windows.h> as the library's sources want it, and the counterpart of keep_errno.h there.
#ifndef PARKLOT_PLATFORM_INTERNAL_WIN32_H_
#define PARKLOT_PLATFORM_INTERNAL_WIN32_H_

#include "parklot/platform/internal/config.h"

#ifdef _WIN32

#ifndef NOMINMAX
#define NOMINMAX
#endif
#ifndef WIN32_LEAN_AND_MEAN
#define WIN32_LEAN_AND_MEAN
#endif
#include <windows.h>

namespace parklot::internal {

// Restores the thread's last error at the end of its scope.
class KeepLastError {
 public:
  KeepLastError() = default;
  KeepLastError(const KeepLastError&) = delete;
  KeepLastError& operator=(const KeepLastError&) = delete;
  ~KeepLastError() { SetLastError(saved_); }

 private:
  DWORD saved_ = GetLastError();
};

}  // namespace parklot::internal

#endif  // _WIN32

#endif  // PARKLOT_PLATFORM_INTERNAL_WIN32_H_
