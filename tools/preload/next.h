// The functions that the preload's own stand in front of.
//
// They are usually glibc's. But they may be those of a sanitizer or of another preloaded library,
// which expects to see every call as the program made it. And LD_PRELOAD is inherited, so they may
// be those of musl or of an old glibc, whose objects are laid out differently. In all those cases
// the preload only passes each call on.
#ifndef PARKLOT_TOOLS_PRELOAD_NEXT_H_
#define PARKLOT_TOOLS_PRELOAD_NEXT_H_

#include <pthread.h>
#include <threads.h>

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <ctime>
#include <initializer_list>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

#if !defined(__GLIBC__) || (__GLIBC__ == 2 && __GLIBC_MINOR__ < 34) || !defined(__LP64__) || \
    !(defined(__x86_64__) || defined(__aarch64__))
#error "parklot's preload needs Linux with glibc 2.34 or later, on x86-64 or AArch64"
#endif

// Cancellation unwinds through the preload, which has no C++ library to help with that.
#ifdef __cpp_exceptions
#error "compile parklot's preload with -fno-exceptions"
#endif

namespace parklot::internal::preload {

// On x86-64, glibc has two condition variables: today's, and that of before 2003.
enum class Version : std::uint8_t { kAny, kNewCondition, kOldCondition };

// The definition that a program would get without the preload, or null. The caller may be an
// allocator that is setting itself up.
void* find_next(const char* name, Version version);

template <typename... Arguments>
class Next {
 public:
  constexpr explicit Next(const char* name, Version version = Version::kAny)
      : name_(name), version_(version) {}

  int operator()(Arguments... arguments) {
    void* const known = address_.load(kRelaxed);
    return known != nullptr ? call(known, arguments...) : find_and_call(arguments...);
  }

  // Call it at load. Later, a look-up could wait for the loader's lock, or clear a message that
  // dlerror has for the program.
  void* address() {
    if (address_.load(kRelaxed) == nullptr) address_.store(find_next(name_, version_), kRelaxed);
    return address_.load(kRelaxed);
  }

 private:
  static int call(void* function, Arguments... arguments) {
    return reinterpret_cast<int (*)(Arguments...)>(function)(arguments...);
  }

  PARKLOT_INTERNAL_COLD PARKLOT_INTERNAL_NOINLINE int find_and_call(Arguments... arguments) {
    void* const found = address();
    return found != nullptr ? call(found, arguments...) : ENOSYS;
  }

  std::atomic<void*> address_ = nullptr;
  const char* name_;
  Version version_;
};

namespace next {

using Time = const timespec*;

inline constinit Next<pthread_mutex_t*> mutex_lock("pthread_mutex_lock"),
    mutex_trylock("pthread_mutex_trylock"), mutex_unlock("pthread_mutex_unlock");
inline constinit Next<pthread_mutex_t*, Time> mutex_timedlock("pthread_mutex_timedlock");
inline constinit Next<pthread_mutex_t*, clockid_t, Time> mutex_clocklock("pthread_mutex_clocklock");

inline constinit Next<mtx_t*> mtx_lock("mtx_lock"), mtx_unlock("mtx_unlock");
inline constinit Next<mtx_t*, Time> mtx_timedlock("mtx_timedlock");

inline constinit Next<pthread_rwlock_t*> rdlock("pthread_rwlock_rdlock"),
    tryrdlock("pthread_rwlock_tryrdlock"), wrlock("pthread_rwlock_wrlock"),
    trywrlock("pthread_rwlock_trywrlock"), rwlock_unlock("pthread_rwlock_unlock");
inline constinit Next<pthread_rwlock_t*, Time> timedrdlock("pthread_rwlock_timedrdlock"),
    timedwrlock("pthread_rwlock_timedwrlock");
inline constinit Next<pthread_rwlock_t*, clockid_t, Time> clockrdlock("pthread_rwlock_clockrdlock"),
    clockwrlock("pthread_rwlock_clockwrlock");

}  // namespace next

// Whether all of these are in the file of glibc's C library. It takes the loader's lock.
bool are_in_glibc(std::initializer_list<const void*> functions);

// Whether the functions above are, so that the preload may do more than pass calls on. It is false
// until the preload has been set up.
inline constinit std::atomic<bool> is_next_to_glibc = false;

// Reads a field of a pthread object, which glibc may be writing.
template <typename T>
T peek(const T& field) {
  return __atomic_load_n(&field, __ATOMIC_RELAXED);
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_NEXT_H_
