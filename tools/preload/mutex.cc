// The mutex functions that the preload stands in front of. They have no version, and so match a
// reference to any.
#include "parklot/tools/preload/mutex.h"

#include <pthread.h>
#include <threads.h>

#include <ctime>

#include "parklot/tools/preload/locks.h"
#include "parklot/tools/preload/next.h"

namespace parklot::internal::preload {
namespace {

// In glibc the two are one type.
PosixMutex as_posix(mtx_t* mutex) { return {reinterpret_cast<pthread_mutex_t*>(mutex)}; }

}  // namespace

extern "C" {

PARKLOT_STAND_IN int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept {
  return acquire(PosixMutex{mutex}, [=] { return next::mutex_lock(mutex); });
}

PARKLOT_STAND_IN int pthread_mutex_timedlock(pthread_mutex_t* mutex,
                                             const timespec* time) noexcept {
  const auto call = [=] { return next::mutex_timedlock(mutex, time); };
  return acquire(PosixMutex{mutex}, call, polls_until(time));
}

PARKLOT_STAND_IN int pthread_mutex_clocklock(pthread_mutex_t* mutex, clockid_t clock,
                                             const timespec* time) noexcept {
  const auto call = [=] { return next::mutex_clocklock(mutex, clock, time); };
  return acquire(PosixMutex{mutex}, call, polls_until(time, clock));
}

PARKLOT_STAND_IN int pthread_mutex_unlock(pthread_mutex_t* mutex) noexcept {
  return release(PosixMutex{mutex}, [=] { return next::mutex_unlock(mutex); });
}

PARKLOT_STAND_IN int mtx_lock(mtx_t* mutex) {
  return acquire(as_posix(mutex), [=] { return next::mtx_lock(mutex); });
}

PARKLOT_STAND_IN int mtx_timedlock(mtx_t* mutex, const timespec* time) {
  const auto call = [=] { return next::mtx_timedlock(mutex, time); };
  return acquire(as_posix(mutex), call, polls_until(time), thrd_timedout);
}

PARKLOT_STAND_IN int mtx_unlock(mtx_t* mutex) {
  return release(as_posix(mutex), [=] { return next::mtx_unlock(mutex); });
}

}  // extern "C"
}  // namespace parklot::internal::preload
