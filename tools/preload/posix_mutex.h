// A pthread_mutex_t that holds a Mutex.
//
// glibc still initializes it, and its `__kind` says whether we take it over. We keep two bytes in
// `__count`, which glibc uses only for recursion and robustness:
//
//   byte 0   The Mutex.
//   byte 1   Set once the mutex has been given to glibc, which is for good.
//
// glibc's condition wait unlocks and locks its mutex without calling us. So before a thread waits
// on one of glibc's conditions, it gives the mutex away:
//
//   give away, holding the Mutex        lock
//     take glibc's lock                   if byte 1 is set: take glibc's lock instead
//     set byte 1                          lock the Mutex
//     unlock the Mutex                    if byte 1 is set: unlock it, and take glibc's lock
//
// The threads that were waiting for the Mutex thus pass through it, and queue again in glibc.
//
// Some code calls glibc directly, such as a plugin that is loaded with RTLD_DEEPBIND. A mutex that
// we find locked by glibc is given away too. And while we hold a mutex, `__owner` is set as glibc
// would set it. That serves debuggers, and makes glibc stop at an assertion if it locks the mutex
// behind our back.
#ifndef PARKLOT_TOOLS_PRELOAD_POSIX_MUTEX_H_
#define PARKLOT_TOOLS_PRELOAD_POSIX_MUTEX_H_

#include <pthread.h>

#include <atomic>
#include <cerrno>
#include <ctime>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tools/preload/glibc.h"
#include "parklot/tools/preload/mutex_access.h"

namespace parklot::internal::preload {

// The kernel's id of this thread, or zero if that has not been asked for yet.
[[gnu::tls_model(
    "initial-exec")]] PARKLOT_INTERNAL_HIDDEN inline constinit thread_local int known_thread_id = 0;

// A view of the object. Each public function returns what the pthread function of its name does.
class PARKLOT_INTERNAL_HIDDEN PosixMutex {
 public:
  explicit PosixMutex(pthread_mutex_t* raw) : raw_(raw) {}

  [[nodiscard]] int lock() const {
    if (!is_ours()) return glibc.mutex_lock(raw_);
    if (!MutexAccess::acquire(mutex())) [[unlikely]] {
      return lock_slow(*this);
    }
    return keep() ? 0 : lock_in_glibc(*this);
  }

  [[nodiscard]] int trylock() const {
    if (!is_ours()) return glibc.mutex_trylock(raw_);
    if (!MutexAccess::acquire(mutex())) return EBUSY;
    return keep() ? 0 : trylock_in_glibc(*this);
  }

  [[nodiscard]] int unlock() const {
    // If the Mutex is free, either glibc has locked this or nobody has, which glibc lets pass.
    if (!is_ours() || !mutex().is_locked()) return glibc.mutex_unlock(raw_);
    field(raw_->__data.__owner).store(0, kRelaxed);
    release();
    return 0;
  }

  [[nodiscard]] int timedlock(const timespec* time) const;
  [[nodiscard]] int clocklock(clockid_t clock, const timespec* time) const;
  [[nodiscard]] int destroy() const;

 private:
  friend class PosixCondition;

  // These are not methods, so that the callers above can jump to them.
  static int lock_slow(PosixMutex self);
  static int lock_in_glibc(PosixMutex self);
  static int trylock_in_glibc(PosixMutex self);
  static void finish_unlock(Mutex* mutex, MutexAccess::Rest rest);
  static int learn_thread_id();

  template <typename T>
  static std::atomic<T>& field(T& plain) {
    return reinterpret_cast<std::atomic<T>&>(plain);
  }

  [[nodiscard]] unsigned char* own_bytes() const {
    return reinterpret_cast<unsigned char*>(&raw_->__data.__count);
  }
  [[nodiscard]] Mutex& mutex() const { return *reinterpret_cast<Mutex*>(own_bytes()); }

  [[nodiscard]] std::atomic<unsigned char>& is_given_away() const { return field(own_bytes()[1]); }

  [[nodiscard]] bool is_ours() const {
    // The other kinds are recursive, error-checking, robust, shared between processes, have a
    // priority protocol, or have been destroyed.
    constexpr int kElisionBits = 256 | 512;
    const int kind = field(raw_->__data.__kind).load(kRelaxed) & ~kElisionBits;
    if (kind != PTHREAD_MUTEX_TIMED_NP && kind != PTHREAD_MUTEX_ADAPTIVE_NP) [[unlikely]] {
      return false;
    }
    // A thread that misses the byte looks again in keep(). Acquire: pairs with the release in
    // give_away().
    return is_given_away().load(kRelaxed) == 0 || is_given_away().load(kAcquire) == 0;
  }

  [[nodiscard]] bool is_locked_by_glibc() const {
    return field(raw_->__data.__lock).load(kRelaxed) != 0;
  }

  // For a thread that has just locked the Mutex. If this is false, it must call step_aside() and
  // take glibc's lock.
  [[nodiscard]] bool keep() const {
    if (is_given_away().load(kRelaxed) != 0 || is_locked_by_glibc()) [[unlikely]] {
      return false;
    }
    const int thread = known_thread_id;
    field(raw_->__data.__owner).store(thread != 0 ? thread : learn_thread_id(), kRelaxed);
    return true;
  }

  void release() const {
    const MutexAccess::Rest rest = MutexAccess::begin_unlock(mutex());
    if (rest != MutexAccess::Rest::kNothing) finish_unlock(&mutex(), rest);
  }

  void step_aside() const;
  // For the holder, which then holds glibc's lock instead.
  void give_away() const;
  // Locks the Mutex, or returns the error.
  [[nodiscard]] int acquire_until(clockid_t clock, const timespec* time) const;

  pthread_mutex_t* raw_;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_POSIX_MUTEX_H_
