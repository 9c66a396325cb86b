#include "parklot/tools/preload/next.h"

#include <dlfcn.h>
#include <gnu/libc-version.h>

#include <algorithm>
#include <cstring>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/tools/preload/modules.h"

// musl has neither.
#pragma weak dlvsym
#pragma weak gnu_get_libc_version

// The second names that an old glibc has for two of its functions.
[[gnu::weak]] int old_lock(pthread_mutex_t*) __asm__("__pthread_mutex_lock");
[[gnu::weak]] int old_unlock(pthread_mutex_t*) __asm__("__pthread_mutex_unlock");

namespace parklot::internal::preload {
namespace {

// A definition without a version stands for both of glibc's, but dlvsym passes it by.
void* find_condition_function(const char* name, Version version) {
  void* const any = dlsym(RTLD_NEXT, name);
#ifdef __x86_64__
  if (dlvsym == nullptr) return any;
  void* const newer = dlvsym(RTLD_NEXT, name, "GLIBC_2.3.2");
  void* const older = dlvsym(RTLD_NEXT, name, "GLIBC_2.2.5");
  if (any == newer || any == older) return version == Version::kNewCondition ? newer : older;
#endif
  static_cast<void>(version);
  return any;
}

void* find_without_dlsym(const char* name) {
  if (std::strcmp(name, "pthread_mutex_lock") == 0) return reinterpret_cast<void*>(old_lock);
  return std::strcmp(name, "pthread_mutex_unlock") == 0 ? reinterpret_cast<void*>(old_unlock)
                                                        : nullptr;
}

// Helgrind and DRD wrap glibc's functions in place, and would take polling for a data race.
bool is_under_valgrind() {
  return any_module(
      [](const Module& module) { return std::strstr(module.path, "/vgpreload_") != nullptr; });
}

// Before 2.34, most of these were in a library of their own.
PARKLOT_INTERNAL_AT_LOAD(find_lock_functions) {
  const bool are_glibcs = are_in_glibc(
      {next::mutex_lock.address(), next::mutex_trylock.address(), next::mutex_unlock.address(),
       next::mutex_timedlock.address(), next::mutex_clocklock.address(), next::mtx_lock.address(),
       next::mtx_unlock.address(), next::mtx_timedlock.address(), next::rdlock.address(),
       next::tryrdlock.address(), next::wrlock.address(), next::trywrlock.address(),
       next::rwlock_unlock.address(), next::timedrdlock.address(), next::timedwrlock.address(),
       next::clockrdlock.address(), next::clockwrlock.address()});
  is_next_to_glibc = are_glibcs && !is_under_valgrind();
}

}  // namespace

void* find_next(const char* name, Version version) {
  // An old glibc allocates in its first dlsym, and the allocator may take a mutex.
  [[gnu::tls_model("initial-exec")]] static constinit thread_local bool is_looking = false;
  if (is_looking) return find_without_dlsym(name);
  is_looking = true;
  const KeepErrno keep;
  void* const address =
      version == Version::kAny ? dlsym(RTLD_NEXT, name) : find_condition_function(name, version);
  // A failure is none of the program's business.
  dlerror();  // NOLINT(concurrency-mt-unsafe): its message is the thread's own.
  is_looking = false;
  return address;
}

bool are_in_glibc(std::initializer_list<const void*> functions) {
  return any_module([functions](const Module& module) {
    return module.holds(reinterpret_cast<const void*>(gnu_get_libc_version)) &&
           std::ranges::all_of(functions, [&](const void* code) { return module.holds(code); });
  });
}

}  // namespace parklot::internal::preload
