// What the preload reads in a pthread_cond_t. It writes nothing there.
#ifndef PARKLOT_TOOLS_PRELOAD_SHARED_CONDITION_STATE_H_
#define PARKLOT_TOOLS_PRELOAD_SHARED_CONDITION_STATE_H_

#include <pthread.h>

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/seam.h"

namespace parklot::internal::preload {

// glibc keeps a condition's attributes and its count of waiters in one word, and has moved that
// before. While its index is zero every condition looks shared, so nobody takes a seat.
inline constinit std::atomic<std::size_t> index_of_flags = 0;
inline constexpr unsigned kSharedFlag = 1;
inline constexpr unsigned kMonotonicFlag = 2;
inline constexpr unsigned kOneWaiter = 8;

// Zero if a new condition does not look as expected. Call it at load.
std::size_t find_index_of_flags();

// That word, without the flag for the clock. Its count includes waiters that have been woken, until
// they have run.
inline unsigned flags_of(const pthread_cond_t* condition) {
  const std::size_t index = index_of_flags.load(kRelaxed);
  if (index == 0) return kSharedFlag;
  return load_racy<unsigned>(&condition->__size[index * sizeof(unsigned)]) & ~kMonotonicFlag;
}

inline bool is_private_and_idle(const pthread_cond_t* condition) {
  return flags_of(condition) == 0;
}

// How many waits glibc has seen begin.
inline std::uint64_t waits_of(const pthread_cond_t* condition) {
  return load_racy<std::uint64_t>(condition) / 2;
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_SHARED_CONDITION_STATE_H_
