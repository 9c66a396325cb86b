#include "parklot/platform/internal/diagnostics/modules.h"

#include <array>
#include <cinttypes>
#include <cstdio>

std::string parklot::internal::with_offset(const std::string& name, std::uintptr_t offset) {
  if (offset == 0) return name;
  std::array<char, 24> text{};
  static_cast<void>(std::snprintf(text.data(), text.size(), "+%#" PRIxPTR, offset));
  return name + text.data();
}

#if defined(__linux__) && defined(__ELF__)

#include <sys/auxv.h>

#include <atomic>
#include <climits>
#include <cstring>
#include <filesystem>
#include <system_error>

#include "parklot/platform/internal/elf_module.h"

namespace parklot::internal {
namespace {

constinit std::atomic<std::recursive_mutex*> lookup_gate = nullptr;

// Calls `use(info)` for the module that has these bytes. It runs under the loader's lock, so the
// module stays loaded, and it must not allocate.
template <typename Use>
bool with_module_of(std::uintptr_t address, std::size_t size, Use use) {
  auto visit = [&](const dl_phdr_info& info) {
    if (!ElfModule(info).holds(address, size, PF_R)) return 0;
    use(info);
    return 1;
  };
  const auto call = [](dl_phdr_info* info, std::size_t, void* visitor) {
    return (*static_cast<decltype(visit)*>(visitor))(*info);
  };
  const auto gate = hold_lookup_gate();
  return dl_iterate_phdr(call, &visit) != 0;
}

}  // namespace

void guard_module_lookups(std::recursive_mutex& gate) noexcept { lookup_gate = &gate; }

bool are_lookups_guarded() noexcept { return lookup_gate != nullptr; }

bool is_lookup_gate(const void* lock) noexcept { return lock == lookup_gate; }

std::unique_lock<std::recursive_mutex> hold_lookup_gate() {
  std::recursive_mutex* gate = lookup_gate;
  return gate != nullptr ? std::unique_lock(*gate) : std::unique_lock<std::recursive_mutex>();
}

std::optional<PlaceInFile> place_of(const void* address) {
  PlaceInFile place{.file = {}, .path = {}, .address = reinterpret_cast<std::uintptr_t>(address)};
  std::array<char, PATH_MAX> name{};
  bool has_interpreter = false;
  const std::uintptr_t page = getauxval(AT_PAGESZ);
  const auto copy = [&](const dl_phdr_info& info) {
    place.address -= info.dlpi_addr;
    if (info.dlpi_name != nullptr) std::strncpy(name.data(), info.dlpi_name, name.size() - 1);
    for (const auto& segment : ElfModule(info).segments()) {
      has_interpreter |= segment.p_type == PT_INTERP;
      if (segment.p_type != PT_LOAD) continue;
      if (place.start == 0) place.start = ElfModule(info).loaded(segment.p_vaddr);
      const std::uintptr_t offset = place.address - segment.p_vaddr;
      if (offset < segment.p_memsz) {
        place.is_in_overhang = offset + segment.p_vaddr % page >= segment.p_memsz;
      }
    }
  };
  if (!with_module_of(place.address, 1, copy)) return std::nullopt;
  place.is_program = name[0] == '\0';
  place.path = name.data();
  std::filesystem::path file = place.path;
  std::error_code error;
  if (place.is_program && has_interpreter && getauxval(AT_BASE) == 0) {
    // It was started as `ld.so ./program`, so `exe` is the loader.
    file = place.path = reinterpret_cast<const char*>(getauxval(AT_EXECFN));
  } else if (place.is_program) {
    place.path = kProgramLink;
    file = std::filesystem::read_symlink(place.path, error);
  }
  place.file = error ? "program" : file.filename().string();
  return place;
}

bool is_sealed(std::uintptr_t address, std::size_t size) {
  bool answer = false;
  with_module_of(address, size, [&](const dl_phdr_info& info) {
    answer = ElfModule(info).holds(address, size, PF_R, PT_GNU_RELRO);
  });
  return answer;
}

bool read_loaded(std::uintptr_t address, void* bytes, std::size_t size) {
  return with_module_of(address, size, [&](const dl_phdr_info&) {
    std::memcpy(bytes, reinterpret_cast<const void*>(address), size);
  });
}

}  // namespace parklot::internal

#else

namespace parklot::internal {

bool are_lookups_guarded() noexcept { return false; }

bool is_lookup_gate(const void* /*lock*/) noexcept { return false; }

std::optional<PlaceInFile> place_of(const void* /*address*/) { return std::nullopt; }

bool read_loaded(std::uintptr_t /*address*/, void* /*bytes*/, std::size_t /*size*/) {
  return false;
}

}  // namespace parklot::internal

#endif
