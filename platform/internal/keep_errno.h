// How the library reads errno, and leaves it as it was.
#ifndef PARKLOT_PLATFORM_INTERNAL_KEEP_ERRNO_H_
#define PARKLOT_PLATFORM_INTERNAL_KEEP_ERRNO_H_

#include <atomic>
#include <cerrno>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Compilers assume that errno has one address throughout a function. If link-time optimization
// inlines parklot into a fiber that changes threads, that address is another thread's. This call
// cannot be inlined, and the fence keeps two calls from being merged.
PARKLOT_INTERNAL_NOINLINE inline int& this_thread_errno() noexcept {
  std::atomic_signal_fence(std::memory_order_seq_cst);
  return errno;
}

// Restores errno at the end of its scope.
class KeepErrno {
 public:
  KeepErrno() noexcept = default;
  KeepErrno(const KeepErrno&) = delete;
  KeepErrno& operator=(const KeepErrno&) = delete;
  ~KeepErrno() { errno_ = saved_; }

 private:
  int& errno_ = this_thread_errno();
  int saved_ = errno_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_KEEP_ERRNO_H_
