#include "parklot/tools/preload/shared/direct_calls.h"

#include <elf.h>
#include <gnu/libc-version.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <span>

#include "parklot/tools/preload/modules.h"

#pragma weak gnu_get_libc_version

namespace parklot::internal::preload {
namespace {

// The names of all that the module imports and exports. Each ends with a zero.
std::span<const char> symbol_names_of(const Module& module) {
  std::uintptr_t start = 0;
  std::size_t size = 0;
  for (const Elf64_Phdr& segment : module.segments()) {
    if (segment.p_type != PT_DYNAMIC) continue;
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    for (const auto* entry = reinterpret_cast<const Elf64_Dyn*>(module.loaded(segment.p_vaddr));
         entry->d_tag != DT_NULL; ++entry) {
      if (entry->d_tag == DT_STRSZ) size = entry->d_un.d_val;
      // The loader adjusts the address only if it can write here.
      if (entry->d_tag == DT_STRTAB) {
        start =
            (segment.p_flags & PF_W) != 0 ? entry->d_un.d_ptr : module.loaded(entry->d_un.d_ptr);
      }
    }
  }
  return {reinterpret_cast<const char*>(start), size};  // NOLINT(performance-no-int-to-ptr)
}

bool names_a_way_round(const Module& module) {
  constexpr std::array kWaysRound = {"dlopen", "dlmopen",    "dlsym",
                                     "dlvsym", "cnd_signal", "cnd_broadcast"};
  const std::span<const char> names = symbol_names_of(module);
  // A linker may store one name as the end of another, so only the end is matched.
  return std::ranges::any_of(kWaysRound, [names](const char* name) {
    return memmem(names.data(), names.size(), name, std::strlen(name) + 1) != nullptr;
  });
}

}  // namespace

bool may_call_glibc_directly() {
  return any_module([](const Module& module) {
    // glibc defines those names, and the preload's use of them is harmless.
    return !module.holds(reinterpret_cast<const void*>(gnu_get_libc_version)) &&
           !module.holds(reinterpret_cast<const void*>(may_call_glibc_directly)) &&
           names_a_way_round(module);
  });
}

}  // namespace parklot::internal::preload
