#include "parklot/tests/process/linking/module.h"

#include <dlfcn.h>

#include <cstring>
#include <string_view>

#include "parklot/tests/process/linking/copy.h"
#include "parklot/tests/process/require.h"

namespace parklot::test {

// Weak, because some of the programs have no copy.
[[gnu::weak]] extern Copy own_copy;

namespace {

void* open_library(std::string_view flags, const char* path) {
  const int binding = flags.ends_with(",lazy") ? RTLD_LAZY : RTLD_NOW;
  if (flags == "linked") return dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
  if (flags.starts_with("global")) return dlopen(path, binding | RTLD_GLOBAL);
#ifdef __GLIBC__
  if (flags.starts_with("deepbind")) return dlopen(path, binding | RTLD_DEEPBIND);
  if (flags.starts_with("namespace")) return dlmopen(LM_ID_NEWLM, path, binding);
#endif
  require(flags.starts_with("local"), "known flags for", path);
  return dlopen(path, binding | RTLD_LOCAL);
}

}  // namespace

Module load(const char* name) {
  if (std::string_view(name) == "own") {
    require(&own_copy != nullptr, "a copy in the program");
    return {nullptr, &own_copy};
  }
  const char* colon = std::strchr(name, ':');
  require(colon != nullptr, "FLAGS:PATH instead of", name);
  void* handle = open_library({name, colon}, colon + 1);
  if (handle == nullptr) {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc and musl keep the message for each thread.
    const char* error = dlerror();
    require(false, "to open", error != nullptr ? error : name);
  }
  void* getter = dlsym(handle, kCopyGetter);
  require(getter != nullptr, "a copy in", name);
  return {handle, reinterpret_cast<CopyGetter>(getter)()};
}

void unload(const Module& module) {
  require(dlclose(module.handle) == 0, "dlclose to succeed");
  Dl_info info;
  require(dladdr(module.copy, &info) == 0, "dlclose to unload the plugin");
}

}  // namespace parklot::test
