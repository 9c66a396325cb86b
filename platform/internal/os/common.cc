// The part of os.h that needs only the standard library.
#include <chrono>

#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace {

template <typename Clock>
Nanos now() {
  return std::chrono::nanoseconds(Clock::now().time_since_epoch()).count();
}

}  // namespace

Nanos steady_now() noexcept { return now<std::chrono::steady_clock>(); }

Nanos wall_now() noexcept { return now<std::chrono::system_clock>(); }

}  // namespace parklot::internal
