// A program that links the preload must export its names. Otherwise libstdc++ would wait in glibc
// with mutexes that the program has locked here, and hang.
#include <dlfcn.h>

#include <initializer_list>

#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/process_block.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::preload {
namespace {

PARKLOT_INTERNAL_AT_LOAD(check_exports) {
#ifdef PARKLOT_PORTABLE
  fatal("the preload cannot be used with the pthreads back end, which would call it");
#endif
  if (!is_in_program(reinterpret_cast<const void*>(&check_exports))) {
    fatal("@parklot//:preload is linked into a shared library; link it into the program instead");
  }
  for (const char* name :
       {"pthread_mutex_lock", "pthread_mutex_trylock", "pthread_mutex_timedlock",
        "pthread_mutex_clocklock", "pthread_mutex_unlock", "pthread_mutex_destroy",
        "pthread_cond_signal", "pthread_cond_broadcast", "pthread_cond_wait",
        "pthread_cond_timedwait", "pthread_cond_clockwait"}) {
    if (!is_in_program(dlsym(RTLD_DEFAULT, name))) {
      fatal(
          "this program links @parklot//:preload but hides its names from libraries; export "
          "pthread_mutex_* and pthread_cond_*");
    }
  }
}

}  // namespace
}  // namespace parklot::internal::preload
