// A look at the memory of one loaded ELF module: the program, or a shared library.
#ifndef PARKLOT_PLATFORM_INTERNAL_ELF_MODULE_H_
#define PARKLOT_PLATFORM_INTERNAL_ELF_MODULE_H_

#include "parklot/platform/internal/config.h"

#ifdef __ELF__

#include <link.h>

#include <cstddef>
#include <cstdint>
#include <span>

// Some of the BSDs lack it.
#ifndef ElfW
#define PARKLOT_INTERNAL_ELF(type) Elf_##type
#else
#define PARKLOT_INTERNAL_ELF(type) ElfW(type)
#endif

namespace parklot::internal {

// A view of `info`, which must outlive it. The module must stay loaded meanwhile.
class ElfModule {
 public:
  explicit ElfModule(const dl_phdr_info& info) noexcept : info_(&info) {}

  [[nodiscard]] auto segments() const noexcept {
    return std::span(info_->dlpi_phdr, info_->dlpi_phnum);
  }

  // Where something is in memory, from the address that the linker gave it.
  [[nodiscard]] std::uintptr_t loaded(std::uintptr_t linked) const noexcept {
    return info_->dlpi_addr + linked;
  }

  // Whether the bytes lie in a segment of that type which allows `access`, such as PF_R.
  [[nodiscard]] bool holds(std::uintptr_t address, std::size_t size, unsigned access,
                           unsigned type = PT_LOAD) const noexcept {
    for (const auto& segment : segments()) {
      const std::uintptr_t offset = address - loaded(segment.p_vaddr);
      if (segment.p_type == type && (segment.p_flags & access) == access &&
          offset < segment.p_memsz && size <= segment.p_memsz - offset) {
        return true;
      }
    }
    return false;
  }

 private:
  const dl_phdr_info* info_;
};

}  // namespace parklot::internal

#endif  // __ELF__

#endif  // PARKLOT_PLATFORM_INTERNAL_ELF_MODULE_H_
