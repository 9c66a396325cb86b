// Takes a free plain mutex without a call of glibc, and leaves it exactly as glibc would.
//
// glibc's try function is slower than its lock function. A program that seldom has to wait, such as
// memcached, is 3% slower than on glibc alone if every lock goes through the former.
#ifndef PARKLOT_TOOLS_PRELOAD_PLAIN_LOCK_H_
#define PARKLOT_TOOLS_PRELOAD_PLAIN_LOCK_H_

#include <pthread.h>

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/seam.h"

namespace parklot::internal::preload {

// The offset from the thread pointer at which glibc keeps a thread's id, or zero if take_plain()
// must not be used. It is set at load, if take_plain() and glibc's lock leave the same bytes in a
// sample mutex of each plain kind.
inline constinit std::atomic<std::ptrdiff_t> known_place_of_id = 0;

// For a default, normal or adaptive mutex. False if it is held.
inline bool take_plain(pthread_mutex_t* mutex, std::ptrdiff_t place_of_id) {
  int free = 0;
  if (!__atomic_compare_exchange_n(&mutex->__data.__lock, &free, 1, false, __ATOMIC_ACQUIRE,
                                   __ATOMIC_RELAXED)) {
    return false;
  }
  const std::uintptr_t id = thread_pointer() + static_cast<std::uintptr_t>(place_of_id);
  mutex->__data.__owner = *reinterpret_cast<const pid_t*>(id);  // NOLINT(performance-no-int-to-ptr)
  ++mutex->__data.__nusers;
  return true;
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_PLAIN_LOCK_H_
