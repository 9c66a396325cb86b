// The names and versions that programs got from earlier releases of glibc. One that was missing
// here would reach glibc, and use an object that the rest of the program uses through us.
#include <pthread.h>

#include <atomic>
#include <cerrno>
#include <cstdlib>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/posix_condition.h"
#include "parklot/tools/preload/posix_mutex.h"

using parklot::internal::preload::PosixCondition;
using parklot::internal::preload::PosixMutex;

// Introduces the definition of an old version. The linker hides the name `own`.
#define PARKLOT_OLD(own, symbol)        \
  __asm__(".symver " #own ", " symbol); \
  extern "C" PARKLOT_INTERNAL_API int own

#ifdef __x86_64__
#define PARKLOT_FIRST "@GLIBC_2.2.5"
#else
#define PARKLOT_FIRST "@GLIBC_2.17"
#endif

// clang-format off
PARKLOT_OLD(parklot_lock, "__pthread_mutex_lock" PARKLOT_FIRST)(pthread_mutex_t* mutex) {
  return PosixMutex(mutex).lock();
}

PARKLOT_OLD(parklot_trylock, "__pthread_mutex_trylock" PARKLOT_FIRST)(pthread_mutex_t* mutex) {
  return PosixMutex(mutex).trylock();
}

PARKLOT_OLD(parklot_unlock, "__pthread_mutex_unlock" PARKLOT_FIRST)(pthread_mutex_t* mutex) {
  return PosixMutex(mutex).unlock();
}

PARKLOT_OLD(parklot_destroy, "__pthread_mutex_destroy" PARKLOT_FIRST)(pthread_mutex_t* mutex) {
  return PosixMutex(mutex).destroy();
}

PARKLOT_OLD(parklot_old_trylock, "pthread_mutex_trylock" PARKLOT_FIRST)(pthread_mutex_t* mutex) {
  return PosixMutex(mutex).trylock();
}

PARKLOT_OLD(parklot_old_timedlock, "pthread_mutex_timedlock" PARKLOT_FIRST)(
    pthread_mutex_t* mutex, const timespec* time) {
  return PosixMutex(mutex).timedlock(time);
}

PARKLOT_OLD(parklot_old_clocklock, "pthread_mutex_clocklock@GLIBC_2.30")(
    pthread_mutex_t* mutex, clockid_t clock, const timespec* time) {
  return PosixMutex(mutex).clocklock(clock, time);
}

PARKLOT_OLD(parklot_old_clockwait, "pthread_cond_clockwait@GLIBC_2.30")(
    pthread_cond_t* condition, pthread_mutex_t* mutex, clockid_t clock, const timespec* time) {
  return PosixCondition(condition).clockwait(mutex, clock, time);
}

#ifdef __x86_64__
namespace {

// The condition variable of before 2003 is too small for today's. glibc keeps a pointer in it, to
// one that is allocated on first use. We do the same, so that glibc's init and destroy still serve.
using OldCondition = std::atomic<pthread_cond_t*>;

template <typename Use>
int with_new_condition(OldCondition* old, Use use) {
  pthread_cond_t* condition = old->load(parklot::internal::kAcquire);
  if (condition == nullptr) {
    auto* const fresh = static_cast<pthread_cond_t*>(std::calloc(1, sizeof(pthread_cond_t)));
    if (fresh == nullptr) return ENOMEM;
    if (old->compare_exchange_strong(condition, fresh)) {
      condition = fresh;
    } else {
      std::free(fresh);
    }
  }
  return use(PosixCondition(condition));
}

}  // namespace

PARKLOT_OLD(parklot_old_signal, "pthread_cond_signal" PARKLOT_FIRST)(OldCondition* old) {
  return with_new_condition(old, [](PosixCondition condition) { return condition.signal(); });
}

PARKLOT_OLD(parklot_old_broadcast, "pthread_cond_broadcast" PARKLOT_FIRST)(OldCondition* old) {
  return with_new_condition(old, [](PosixCondition condition) { return condition.broadcast(); });
}

PARKLOT_OLD(parklot_old_wait, "pthread_cond_wait" PARKLOT_FIRST)(
    OldCondition* old, pthread_mutex_t* mutex) {
  return with_new_condition(old, [&](PosixCondition condition) { return condition.wait(mutex); });
}

PARKLOT_OLD(parklot_old_timedwait, "pthread_cond_timedwait" PARKLOT_FIRST)(
    OldCondition* old, pthread_mutex_t* mutex, const timespec* time) {
  return with_new_condition(
      old, [&](PosixCondition condition) { return condition.timedwait(mutex, time); });
}
#endif
// clang-format on
