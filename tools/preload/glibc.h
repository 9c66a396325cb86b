// The functions that the preload's own hide, for whatever it leaves to glibc.
#ifndef PARKLOT_TOOLS_PRELOAD_GLIBC_H_
#define PARKLOT_TOOLS_PRELOAD_GLIBC_H_

#include <pthread.h>

#include <atomic>
#include <ctime>

#include "parklot/platform/internal/config.h"

#if !defined(__GLIBC__) || (__GLIBC__ == 2 && __GLIBC_MINOR__ < 34) || !defined(__LP64__) || \
    !(defined(__x86_64__) || defined(__aarch64__))
#error "parklot's preload needs Linux with glibc 2.34 or later, on x86-64 or AArch64"
#endif

namespace parklot::internal::preload {

// Fills in `glibc` below. It runs at load, or earlier if a function is needed earlier. A dlsym that
// succeeds does not allocate, so the caller may be an allocator that is setting itself up.
void find_glibcs_functions();

template <typename... Arguments>
struct GlibcFunction {
  int operator()(Arguments... arguments) const {
    if (address.load(std::memory_order_relaxed) == nullptr) [[unlikely]] {
      find_glibcs_functions();
    }
    return reinterpret_cast<int (*)(Arguments...)>(address.load(std::memory_order_relaxed))(
        arguments...);
  }

  std::atomic<void*> address{nullptr};
};

struct Glibc {
  // Each is the next definition after ours, which may be that of another preloaded library.
  GlibcFunction<pthread_mutex_t*> mutex_lock, mutex_trylock, mutex_unlock, mutex_destroy;
  GlibcFunction<pthread_mutex_t*, clockid_t, const timespec*> mutex_clocklock;
  GlibcFunction<pthread_cond_t*> cond_signal, cond_broadcast;
  GlibcFunction<pthread_cond_t*, pthread_mutex_t*> cond_wait;
  GlibcFunction<pthread_cond_t*, pthread_mutex_t*, const timespec*> cond_timedwait;
  GlibcFunction<pthread_cond_t*, pthread_mutex_t*, clockid_t, const timespec*> cond_clockwait;
  GlibcFunction<pthread_mutex_t*, const timespec*> mutex_timedlock;

  // C11's functions take the same objects, and always lead to glibc's own code. An object is given
  // to glibc through these, because the next pthread function may be a second copy of the preload.
  GlibcFunction<pthread_mutex_t*> mtx_lock;
  GlibcFunction<pthread_cond_t*> cnd_signal;
  GlibcFunction<pthread_cond_t*, pthread_mutex_t*, const timespec*> cnd_timedwait;
};

PARKLOT_INTERNAL_HIDDEN inline constinit Glibc glibc;

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_GLIBC_H_
