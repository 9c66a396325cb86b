#include "parklot/platform/internal/diagnostics/symbols.h"

#ifndef PARKLOT_INTERNAL_LIBDW

#ifdef __linux__
#include <unistd.h>
#endif

#include <array>
#include <atomic>

#include "absl/debugging/symbolize.h"

namespace parklot::internal {

struct Symbols::Table {};

Symbols::Symbols(int descriptor) : descriptor_(descriptor) {}

// Abseil keeps files open, and would later seek in those of a daemon that has reused their numbers.
// It closes them when it is asked about an address that is in none, and that it does not remember.
Symbols::~Symbols() {
  static constinit std::atomic<std::uintptr_t> count = 0;
  own_function_at(reinterpret_cast<const void*>(1 + count++ % 0xFFFF));
#ifdef __linux__
  if (descriptor_ >= 0) close(descriptor_);
#endif
}

std::optional<Symbols::Found> Symbols::at(std::uint64_t /*address*/) { return {}; }

std::vector<SourceLine> Symbols::lines_at(std::uint64_t /*address*/) { return {}; }

std::string own_function_at(const void* code) {
  std::array<char, 512> name{};
  return absl::Symbolize(code, name.data(), static_cast<int>(name.size())) ? name.data() : "";
}

}  // namespace parklot::internal

#endif
