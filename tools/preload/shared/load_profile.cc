// The profile needs libstdc++ and Abseil, which the preload must not bring into every program. So
// it is a library of its own, and is loaded only when asked for.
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
#include "parklot/tools/preload/shared/threads.h"

#pragma weak pthread_testcancel

namespace parklot::internal::preload {
namespace {

bool is_set(const char* variable) {
  const char* value = trusted_environment(variable);
  return value != nullptr && *value != '\0';
}

// Null, with a line on standard error, if it cannot be loaded.
void* load_beside_this_library(const char* name) {
  Dl_info self{};
  if (dladdr(reinterpret_cast<const void*>(&is_set), &self) == 0) return nullptr;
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
  bool is_wanted = is_set(kReportVariable) || is_set(kListenVariable);
  for (const char* variable : kFileVariables) is_wanted |= is_set(variable);
  // A child may use musl, or an old glibc, which has that function in another library.
  if (!is_wanted || !are_in_glibc({reinterpret_cast<const void*>(pthread_testcancel)})) return;
  const KeepErrno keep;
  void* const library = load_beside_this_library(kProfileLibrary);
  if (library == nullptr || !is_set(kListenVariable)) return;
  call_before_new_threads(reinterpret_cast<StartListener>(dlsym(library, kStartListener)));
}

}  // namespace
}  // namespace parklot::internal::preload
