// A look at the program and the shared libraries that are loaded.
#ifndef PARKLOT_TOOLS_PRELOAD_MODULES_H_
#define PARKLOT_TOOLS_PRELOAD_MODULES_H_

#include <link.h>

#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/elf_module.h"

namespace parklot::internal::preload {

struct Module : ElfModule {
  explicit Module(const dl_phdr_info& info) : ElfModule(info), path(info.dlpi_name) {}

  [[nodiscard]] bool holds(const void* address) const {
    return ElfModule::holds(reinterpret_cast<std::uintptr_t>(address), 1, 0);
  }

  const char* path;  // Empty for the program.
};

// Whether `bool test(const Module&)` is true of any. It takes the loader's lock.
template <typename Test>
bool any_module(Test test) {
  const auto visit = [](dl_phdr_info* info, std::size_t, void* own) {
    return (*static_cast<Test*>(own))(Module(*info)) ? 1 : 0;
  };
  return dl_iterate_phdr(visit, &test) != 0;
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_MODULES_H_
