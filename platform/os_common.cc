// The part of os.h that needs only the standard library and the rest of os.h.
#include <chrono>
#include <cstdint>
#include <cstdlib>

#include "parklot/platform/os.h"

namespace parklot::internal {
namespace {

template <typename Clock>
Nanos now() {
  return std::chrono::nanoseconds(Clock::now().time_since_epoch()).count();
}

}  // namespace

Nanos steady_now() noexcept { return now<std::chrono::steady_clock>(); }

Nanos wall_now() noexcept { return now<std::chrono::system_clock>(); }

void outwait_store_buffers() noexcept {
  // A running CPU drains its stores in microseconds, and a context switch drains them at once.
  constexpr Nanos kLongEnough = 10'000'000;
  const Alarm alarm{Alarm::kSteady, steady_now() + kLongEnough};
  const Atomic<std::uint32_t> never_woken{0};
  while (steady_now() < alarm.time) sleep_on(never_woken, 0, alarm);
}

void fatal(const char* message) noexcept {
  warn(message);
  std::abort();
}

}  // namespace parklot::internal
