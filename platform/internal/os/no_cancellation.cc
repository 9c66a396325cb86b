// cancellation.h, wherever linux.cc does not provide it.
#include "parklot/platform/internal/cancellation.h"

#if !defined(__linux__) || !defined(__GLIBC__) || defined(PARKLOT_PORTABLE)

namespace parklot::internal {

void cancellation_point() {}

void sleep_cancellably(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm,
                       void (* /*clean_up*/)(void*), void* /*argument*/) {
  sleep_on(word, expected, alarm);
}

}  // namespace parklot::internal

#endif
