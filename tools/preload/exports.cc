// The names that the preload takes over. The shared library gives them glibc's versions, in
// shared/*.map. Linked into a program they have none, and stand for every version.
#include <pthread.h>

#include "parklot/platform/internal/config.h"
#include "parklot/tools/preload/posix_condition.h"
#include "parklot/tools/preload/posix_mutex.h"

using parklot::internal::preload::PosixCondition;
using parklot::internal::preload::PosixMutex;

extern "C" {

PARKLOT_INTERNAL_API int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept {
  return PosixMutex(mutex).lock();
}

PARKLOT_INTERNAL_API int pthread_mutex_trylock(pthread_mutex_t* mutex) noexcept {
  return PosixMutex(mutex).trylock();
}

PARKLOT_INTERNAL_API int pthread_mutex_timedlock(pthread_mutex_t* mutex,
                                                 const timespec* time) noexcept {
  return PosixMutex(mutex).timedlock(time);
}

PARKLOT_INTERNAL_API int pthread_mutex_clocklock(pthread_mutex_t* mutex, clockid_t clock,
                                                 const timespec* time) noexcept {
  return PosixMutex(mutex).clocklock(clock, time);
}

PARKLOT_INTERNAL_API int pthread_mutex_unlock(pthread_mutex_t* mutex) noexcept {
  return PosixMutex(mutex).unlock();
}

PARKLOT_INTERNAL_API int pthread_mutex_destroy(pthread_mutex_t* mutex) noexcept {
  return PosixMutex(mutex).destroy();
}

PARKLOT_INTERNAL_API int pthread_cond_signal(pthread_cond_t* condition) noexcept {
  return PosixCondition(condition).signal();
}

PARKLOT_INTERNAL_API int pthread_cond_broadcast(pthread_cond_t* condition) noexcept {
  return PosixCondition(condition).broadcast();
}

PARKLOT_INTERNAL_API int pthread_cond_wait(pthread_cond_t* condition, pthread_mutex_t* mutex) {
  return PosixCondition(condition).wait(mutex);
}

PARKLOT_INTERNAL_API int pthread_cond_timedwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                                const timespec* time) {
  return PosixCondition(condition).timedwait(mutex, time);
}

PARKLOT_INTERNAL_API int pthread_cond_clockwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                                clockid_t clock, const timespec* time) {
  return PosixCondition(condition).clockwait(mutex, clock, time);
}

}  // extern "C"
