// A program that links the preload must export its names, or its libraries would silently go
// without it.
#include <dlfcn.h>

#include <cstdio>
#include <cstdlib>

#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/modules.h"

namespace parklot::internal::preload {
namespace {

void require_in_program(const void* code, const char* message) {
  if (any_module(
          [code](const Module& module) { return *module.path == 0 && module.holds(code); })) {
    return;
  }
  static_cast<void>(std::fprintf(stderr, "parklot: %s\n", message));
  std::abort();
}

PARKLOT_INTERNAL_AT_LOAD(check_exports) {
  require_in_program(
      reinterpret_cast<const void*>(&check_exports),
      "@parklot//:preload is linked into a shared library; link it into the program instead");
  require_in_program(dlsym(RTLD_DEFAULT, "pthread_mutex_lock"),
                     "this program links @parklot//:preload but hides its names from libraries; "
                     "export pthread_mutex_*, pthread_rwlock_* and mtx_*");
}

}  // namespace
}  // namespace parklot::internal::preload
