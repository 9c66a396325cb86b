// The recorder is a library of its own, and is loaded only when asked for. Unlike the preload, it
// needs glibc, and it has a copy of parklot's table.
#include <dlfcn.h>
#include <pthread.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <cstdio>
#include <cstring>

#include "parklot/platform/internal/diagnostics/secure_environment.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/tools/preload/names.h"
#include "parklot/tools/preload/next.h"
#include "parklot/tools/preload/restrictions.h"

#pragma weak pthread_testcancel

namespace parklot::internal::preload {
namespace {

// Null, with a line on standard error, if it cannot be loaded.
void* load_beside_this_library(const char* name) {
  Dl_info self{};
  if (dladdr(reinterpret_cast<const void*>(&load_beside_this_library), &self) == 0) return nullptr;
  const char* const slash = std::strrchr(self.dli_fname, '/');
  const int folder_length = slash != nullptr ? static_cast<int>(slash + 1 - self.dli_fname) : 0;
  std::array<char, PATH_MAX> path{};
  static_cast<void>(
      std::snprintf(path.data(), path.size(), "%.*s%s", folder_length, self.dli_fname, name));
  void* const library = dlopen(path.data(), RTLD_NOW | RTLD_LOCAL);
  // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc's is safe.
  if (library == nullptr) dprintf(STDERR_FILENO, "parklot: cannot profile: %s\n", dlerror());
  return library;
}

[[gnu::constructor]] void load_profile() {
  const char* const store = trusted_environment(kStoreVariable);
  // A child may use musl, or an old glibc, which has that function in another library.
  if (store == nullptr || !are_in_glibc({reinterpret_cast<const void*>(pthread_testcancel)}))
    return;
  const KeepErrno keep;
  void* const library = load_beside_this_library(kProfileLibrary);
  if (void* const start = library != nullptr ? dlsym(library, kStartRecording) : nullptr) {
    reinterpret_cast<StartRecording>(start)(store, &may_be_sandboxed);
  }
}

}  // namespace
}  // namespace parklot::internal::preload
