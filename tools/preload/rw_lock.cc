// The functions of pthread_rwlock_t that the preload stands in front of.
#include <pthread.h>

#include <ctime>

#include "parklot/platform/internal/diagnostics/capture/pthread_watcher.h"
#include "parklot/tools/preload/locks.h"
#include "parklot/tools/preload/next.h"

namespace parklot::internal::preload {
namespace {

// What glibc keeps in `__readers`, since 2.25. If that changed, only speed and the profiles would
// suffer. The count includes the readers that wait for a writer.
constexpr unsigned kWritePhase = 1;  // A writer holds it, or was the last to.
constexpr unsigned kWriter = 2;      // A writer holds it, or waits for its readers.
constexpr unsigned kOneReader = 8;

// As locks.h sees it.
struct PosixRwLock {
  [[nodiscard]] PthreadLock name() const { return {raw, PthreadLock::kRwLock}; }
  [[nodiscard]] unsigned state() const { return peek(raw->__data.__readers); }

  // Of several readers, only the one that leaves last.
  [[nodiscard]] bool is_last_hold() const {
    const unsigned now = state();
    return (now & kWritePhase) != 0 || now < 2 * kOneReader;
  }

  pthread_rwlock_t* raw;
};

struct ForWriting : PosixRwLock {
  static constexpr bool kIsReader = false;

  [[nodiscard]] static bool may_poll() { return true; }
  [[nodiscard]] bool looks_held() const { return (state() & ~kWritePhase) != 0; }
  [[nodiscard]] bool try_lock() const { return next::trywrlock(raw) == 0; }
};

struct ForReading : PosixRwLock {
  static constexpr bool kIsReader = true;

  // Readers that meet get in faster by glibc's lock, which adds, than by its try, which compares.
  // But a profile must not miss the wait of one that a writer overtakes.
  [[nodiscard]] bool may_poll() const { return looks_held() || watcher.load(kRelaxed) != nullptr; }

  [[nodiscard]] bool looks_held() const {
    const unsigned now = state();
    return (now & kWriter) != 0 &&
           ((now & kWritePhase) != 0 ||
            peek(raw->__data.__flags) == PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
  }

  [[nodiscard]] bool try_lock() const { return next::tryrdlock(raw) == 0; }
};

}  // namespace

extern "C" {

PARKLOT_STAND_IN int pthread_rwlock_rdlock(pthread_rwlock_t* lock) noexcept {
  return acquire(ForReading{{lock}}, [=] { return next::rdlock(lock); });
}

PARKLOT_STAND_IN int pthread_rwlock_timedrdlock(pthread_rwlock_t* lock,
                                                const timespec* time) noexcept {
  const auto call = [=] { return next::timedrdlock(lock, time); };
  return acquire(ForReading{{lock}}, call, polls_until(time));
}

PARKLOT_STAND_IN int pthread_rwlock_clockrdlock(pthread_rwlock_t* lock, clockid_t clock,
                                                const timespec* time) noexcept {
  const auto call = [=] { return next::clockrdlock(lock, clock, time); };
  return acquire(ForReading{{lock}}, call, polls_until(time, clock));
}

PARKLOT_STAND_IN int pthread_rwlock_wrlock(pthread_rwlock_t* lock) noexcept {
  return acquire(ForWriting{{lock}}, [=] { return next::wrlock(lock); });
}

PARKLOT_STAND_IN int pthread_rwlock_timedwrlock(pthread_rwlock_t* lock,
                                                const timespec* time) noexcept {
  const auto call = [=] { return next::timedwrlock(lock, time); };
  return acquire(ForWriting{{lock}}, call, polls_until(time));
}

PARKLOT_STAND_IN int pthread_rwlock_clockwrlock(pthread_rwlock_t* lock, clockid_t clock,
                                                const timespec* time) noexcept {
  const auto call = [=] { return next::clockwrlock(lock, clock, time); };
  return acquire(ForWriting{{lock}}, call, polls_until(time, clock));
}

PARKLOT_STAND_IN int pthread_rwlock_unlock(pthread_rwlock_t* lock) noexcept {
  return release(PosixRwLock{lock}, [=] { return next::rwlock_unlock(lock); });
}

}  // extern "C"
}  // namespace parklot::internal::preload
