// Which loaded file, the program or a shared library, an address lies in. Only Linux is asked.
//
// Nothing here allocates or makes a system call. With glibc 2.35 or later it takes no lock either.
// Any other C library answers only under the loader's.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_MODULES_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_MODULES_H_

#include <array>
#include <cstdint>
#include <optional>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// All that it takes to name a file's addresses later, in any process, but for its path.
struct Module {
  // What the loader has added to the addresses that the linker gave.
  std::uint64_t bias = 0;
  // Its extent in memory.
  std::uint64_t start = 0;
  std::uint64_t end = 0;
  // Tells the file from another that has since taken its path.
  std::uint64_t fingerprint = 0;
  std::uint64_t is_program = 0;

  [[nodiscard]] bool holds(std::uint64_t address) const { return address - start < end - start; }

  friend bool operator==(const Module&, const Module&) = default;
};

struct LoadedModule {
  Module module;
  // As the loader was given it, so perhaps relative to a folder that the program has left.
  const char* path;
  const std::uint8_t* unwind_index;  // Its .eh_frame_hdr section, or null.
};

// Nothing for an address on the heap or on a stack. The file must stay loaded during the call.
PARKLOT_INTERNAL_API std::optional<LoadedModule> module_at(std::uintptr_t address) noexcept;

// The start of an ELF file has the layout of its segments and its build id, and is loaded as it is.
using FileStart = std::array<std::uint64_t, 128>;

inline std::uint64_t fingerprint_of(const FileStart& start) noexcept {
  // Fletcher's checksum, since it is computed for each stack that is captured.
  std::uint64_t sum = 0;
  std::uint64_t sum_of_sums = 0;
  for (const std::uint64_t word : start) {
    sum += word;
    sum_of_sums += sum;
  }
  return sum * 0x9E3779B97F4A7C15 ^ sum_of_sums;
}

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_MODULES_H_
