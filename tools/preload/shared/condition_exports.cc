// The functions of pthread_cond_t that the preload stands in front of.
#include <pthread.h>

#include <ctime>
#include <optional>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/locks.h"
#include "parklot/tools/preload/mutex.h"
#include "parklot/tools/preload/next.h"
#include "parklot/tools/preload/shared/condition.h"
#include "parklot/tools/preload/waiting.h"

namespace parklot::internal::preload {
namespace {

// A wait ends the thread's hold on the mutex, so the holder profile must hear of it.
PARKLOT_INTERNAL_ALWAYS_INLINE int wait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                        bool may_poll, GlibcsWait call) {
  release(PosixMutex{mutex}, [] { return 0; }, /*is_final=*/false);
  end_turn();
  const std::optional<int> result = may_poll ? wait_in_seat(condition, mutex, call) : std::nullopt;
  return result ? *result : call(mutex);
}

}  // namespace

extern "C" {

PARKLOT_INTERNAL_API int pthread_cond_wait(pthread_cond_t* condition, pthread_mutex_t* mutex) {
  return wait(condition, mutex, true,
              [=](pthread_mutex_t* held) { return next::cond_wait(condition, held); });
}

PARKLOT_INTERNAL_API int pthread_cond_timedwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                                const timespec* time) {
  return wait(condition, mutex, allows_polling(time),
              [=](pthread_mutex_t* held) { return next::cond_timedwait(condition, held, time); });
}

PARKLOT_INTERNAL_API int pthread_cond_clockwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                                clockid_t clock, const timespec* time) {
  return wait(condition, mutex, allows_polling(time, clock), [=](pthread_mutex_t* held) {
    return next::cond_clockwait(condition, held, clock, time);
  });
}

PARKLOT_INTERNAL_API int pthread_cond_signal(pthread_cond_t* condition) noexcept {
  return signal_condition(condition);
}

PARKLOT_INTERNAL_API int pthread_cond_broadcast(pthread_cond_t* condition) noexcept {
  return broadcast_condition(condition);
}

PARKLOT_INTERNAL_API int pthread_cond_destroy(pthread_cond_t* condition) noexcept {
  return destroy_condition(condition);
}

}  // extern "C"

// glibc also has the condition variable of before 2003, which a library gets if it was linked
// without glibc's versions. It would get ours for some functions and that one for the rest, unless
// we have both too. versions.map gives the names above today's version.
#ifdef __x86_64__

#define PARKLOT_OLD(name)                                                       \
  __asm__(".symver parklot_old_" #name ", pthread_cond_" #name "@GLIBC_2.2.5"); \
  extern "C" PARKLOT_INTERNAL_API int parklot_old_##name

namespace {

constinit Next<void*> old_signal("pthread_cond_signal", Version::kOldCondition),
    old_broadcast("pthread_cond_broadcast", Version::kOldCondition),
    old_destroy("pthread_cond_destroy", Version::kOldCondition);
constinit Next<void*, void*> old_wait("pthread_cond_wait", Version::kOldCondition);
constinit Next<void*, void*, void*> old_timedwait("pthread_cond_timedwait", Version::kOldCondition);

PARKLOT_INTERNAL_AT_LOAD(find_old_functions) {
  for (Next<void*>* function : {&old_signal, &old_broadcast, &old_destroy}) function->address();
  old_wait.address();
  old_timedwait.address();
}

}  // namespace

// clang-format off
PARKLOT_OLD(signal)(void* condition) { return old_signal(condition); }
PARKLOT_OLD(broadcast)(void* condition) { return old_broadcast(condition); }
PARKLOT_OLD(destroy)(void* condition) { return old_destroy(condition); }
PARKLOT_OLD(wait)(void* condition, void* mutex) { return old_wait(condition, mutex); }
PARKLOT_OLD(timedwait)(void* condition, void* mutex, void* time) {
  return old_timedwait(condition, mutex, time);
}
// clang-format on

#endif

}  // namespace parklot::internal::preload
