#include "parklot/tools/preload/glibc.h"

#include <dlfcn.h>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::preload {
namespace {

// x86-64 also has the condition variable of before 2003, which some releases of dlsym would return.
#ifdef __x86_64__
constexpr const char* kConditionVersion = "GLIBC_2.3.2";
#else
constexpr const char* kConditionVersion = nullptr;
#endif

template <typename Function>
void find(Function& function, const char* name, const char* version = nullptr) {
  void* address = version == nullptr ? dlsym(RTLD_NEXT, name) : dlvsym(RTLD_NEXT, name, version);
  if (address == nullptr) {
    fatal("the preload cannot find glibc's pthread functions; link it ahead of a shared glibc");
  }
  function.address.store(address, kRelaxed);
}

// Later, a dlsym could wait for the loader's lock, or clear a message that dlerror has for the
// program.
PARKLOT_INTERNAL_AT_LOAD(find_at_load) { find_glibcs_functions(); }

}  // namespace

void find_glibcs_functions() {
  const KeepErrno keep;
  find(glibc.mutex_lock, "pthread_mutex_lock");
  find(glibc.mutex_trylock, "pthread_mutex_trylock");
  find(glibc.mutex_timedlock, "pthread_mutex_timedlock");
  find(glibc.mutex_clocklock, "pthread_mutex_clocklock");
  find(glibc.mutex_unlock, "pthread_mutex_unlock");
  find(glibc.mutex_destroy, "pthread_mutex_destroy");
  find(glibc.cond_signal, "pthread_cond_signal", kConditionVersion);
  find(glibc.cond_broadcast, "pthread_cond_broadcast", kConditionVersion);
  find(glibc.cond_wait, "pthread_cond_wait", kConditionVersion);
  find(glibc.cond_timedwait, "pthread_cond_timedwait", kConditionVersion);
  find(glibc.cond_clockwait, "pthread_cond_clockwait");
  // The version keeps out a library that has its own emulation of C11's threads.
  find(glibc.mtx_lock, "mtx_lock", "GLIBC_2.34");
  find(glibc.cnd_signal, "cnd_signal", "GLIBC_2.34");
  find(glibc.cnd_timedwait, "cnd_timedwait", "GLIBC_2.34");
}

}  // namespace parklot::internal::preload
