#include "parklot/platform/internal/sharing/process_block.h"

#include <array>
#include <cstdio>

#include "parklot/platform/internal/os_basics.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

void warn_cannot_share(ProcessBlock& block, const char* whom) noexcept {
  if (block.has_warned.exchange(true, kRelaxed)) return;
  std::array<char, 400> line{};
  static_cast<void>(std::snprintf(
      line.data(), line.size(),
      "this copy of the library cannot share locks with %s; a lock that both use will not work",
      whom));
  warn(line.data());
}

#ifndef __ELF__
bool is_in_program(const void* /*code*/) noexcept { return false; }
#endif

}  // namespace parklot::internal
