#include "parklot/platform/internal/diagnostics/capture/modules.h"

#if defined(__linux__) && defined(__ELF__)

#include <dlfcn.h>
#include <sys/auxv.h>

#include <cstddef>
#include <cstring>

#include "parklot/platform/internal/elf_module.h"

namespace parklot::internal {
namespace {

// Whether the C library has _dl_find_object.
#if defined(DLFO_STRUCT_HAS_EH_DBASE)

bool find_module(std::uintptr_t address, dl_phdr_info& info) {
  dl_find_object found;  // NOLINT(cppcoreguidelines-pro-type-member-init)
  if (_dl_find_object(reinterpret_cast<void*>(address), &found) != 0) return false;
  info.dlpi_addr = found.dlfo_link_map->l_addr;
  info.dlpi_name = found.dlfo_link_map->l_name;
  // Of a program with gaps between its segments, `found` covers only one.
  if (info.dlpi_name[0] == '\0') {
    info.dlpi_phdr = reinterpret_cast<const ElfW(Phdr)*>(getauxval(AT_PHDR));
    info.dlpi_phnum = static_cast<std::uint16_t>(getauxval(AT_PHNUM));
    return true;
  }
  // Only a library's first page is sure to be loaded at its offset in the file.
  constexpr std::size_t kSmallestPage = 4096;
  const auto* header = static_cast<const ElfW(Ehdr)*>(found.dlfo_map_start);
  info.dlpi_phdr = reinterpret_cast<const ElfW(Phdr)*>(reinterpret_cast<std::uintptr_t>(header) +
                                                       header->e_phoff);
  info.dlpi_phnum = header->e_phnum;
  return std::memcmp(header->e_ident, ELFMAG, SELFMAG) == 0 &&
         header->e_phoff + header->e_phnum * sizeof(ElfW(Phdr)) <= kSmallestPage;
}

#else

bool find_module(std::uintptr_t address, dl_phdr_info& info) {
  auto visit = [&](const dl_phdr_info& other) {
    if (!ElfModule(other).holds(address, 1, 0)) return 0;
    info.dlpi_addr = other.dlpi_addr;
    info.dlpi_name = other.dlpi_name;
    info.dlpi_phdr = other.dlpi_phdr;
    info.dlpi_phnum = other.dlpi_phnum;
    return 1;
  };
  const auto call = [](dl_phdr_info* other, std::size_t, void* visitor) {
    return (*static_cast<decltype(visit)*>(visitor))(*other);
  };
  return dl_iterate_phdr(call, &visit) != 0;
}

#endif

}  // namespace

std::optional<LoadedModule> module_at(std::uintptr_t address) noexcept {
  dl_phdr_info info{};
  if (!find_module(address, info)) return std::nullopt;
  Module module{.bias = info.dlpi_addr};
  std::uintptr_t index = 0;
  for (const auto& segment : ElfModule(info).segments()) {
    const std::uintptr_t start = ElfModule(info).loaded(segment.p_vaddr);
    if (segment.p_type == PT_GNU_EH_FRAME) index = start;
    if (segment.p_type != PT_LOAD) continue;
    if (module.end == 0) module.start = start;
    module.end = start + segment.p_memsz;
    if (segment.p_offset == 0 && segment.p_filesz != 0 && (segment.p_flags & PF_R) != 0) {
      // The rest of its page is the file's too, however short the segment.
      module.fingerprint = fingerprint_of(*reinterpret_cast<const FileStart*>(start));
    }
  }
  const bool is_program = reinterpret_cast<std::uintptr_t>(info.dlpi_phdr) == getauxval(AT_PHDR);
  module.is_program = is_program ? 1 : 0;
  const char* path =
      is_program ? reinterpret_cast<const char*>(getauxval(AT_EXECFN)) : info.dlpi_name;
  return LoadedModule{module, path != nullptr ? path : "",
                      reinterpret_cast<const std::uint8_t*>(index)};
}

}  // namespace parklot::internal

#else

namespace parklot::internal {

std::optional<LoadedModule> module_at(std::uintptr_t /*address*/) noexcept { return std::nullopt; }

}  // namespace parklot::internal

#endif
