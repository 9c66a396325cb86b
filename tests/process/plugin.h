// What a shared library with its own static copy of parklot exports.
#ifndef PARKLOT_TESTS_PROCESS_PLUGIN_H_
#define PARKLOT_TESTS_PROCESS_PLUGIN_H_

#include <dlfcn.h>

#include <cstdint>
#include <span>

#include "parklot/tests/process/require.h"
#include "parklot/tests/process/waits.h"

namespace parklot::test {

struct Plugin {
  std::span<const Wait> waits;
  // The address of one of parklot's functions, by which copies of the code can be told apart.
  const void* code;
  // On an RwLock, which starts as a word of zeroes. `try_write` unlocks again.
  void (*begin_read)(void* lock);
  void (*end_read)(void* lock);
  bool (*try_write)(void* lock);
  // The guess at how deep in reads of the lock the thread is: see primitives/internal/rw/nesting.h.
  void (*note_begun)(const void* lock);
  void (*note_ended)(const void* lock);
  std::uint8_t (*depth_in)(const void* lock);
};

inline void* open_library(const char* path, int flags) {
  void* library = dlopen(path, flags);
  // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc keeps the message for each thread.
  if (library == nullptr) require(false, "to open", dlerror());
  return library;
}

inline const Plugin& plugin_in(void* library) {
  void* function = dlsym(library, "parklot_test_plugin");
  require(function != nullptr, "the library to export a plugin");
  return *reinterpret_cast<const Plugin* (*)()>(function)();
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_PLUGIN_H_
