#include "parklot/tools/preload/shared/condition_state.h"

#include <algorithm>
#include <array>
#include <bit>
#include <ctime>

#include "parklot/tools/preload/next.h"

// Another C library may load this file.
#pragma weak pthread_condattr_setpshared
#pragma weak pthread_condattr_setclock

namespace parklot::internal::preload {

std::size_t find_index_of_flags() {
  Next<pthread_cond_t*, const pthread_condattr_t*> init("pthread_cond_init",
                                                        Version::kNewCondition);
  if (!are_in_glibc({init.address()})) return 0;
  pthread_condattr_t attributes;
  pthread_condattr_init(&attributes);
  pthread_condattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
  pthread_cond_t sample;
  init(&sample, &attributes);
  const auto words = std::bit_cast<std::array<unsigned, sizeof sample / sizeof(unsigned)>>(sample);
  const auto* const flags = std::ranges::find(words, kSharedFlag | kMonotonicFlag);
  return flags != words.end() ? static_cast<std::size_t>(flags - words.begin()) : 0;
}

}  // namespace parklot::internal::preload
