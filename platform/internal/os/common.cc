// The part of os.h and process_block.h that needs only the standard library and the rest of os.h.
#include <array>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/sharing/process_block.h"

namespace parklot::internal {
namespace {

template <typename Clock>
Nanos now() {
  return std::chrono::nanoseconds(Clock::now().time_since_epoch()).count();
}

}  // namespace

Nanos steady_now() noexcept { return now<std::chrono::steady_clock>(); }

Nanos wall_now() noexcept { return now<std::chrono::system_clock>(); }

void fatal(const char* message) noexcept {
  warn(message);
  std::abort();
}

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

#if !defined(__ELF__) && !defined(_WIN32)

// macOS: a weak symbol, which its loader merges among the libraries that export it.
static_assert(kTableLayout == 10, "the name below must change with the layout");
extern "C" {
[[gnu::weak]] PARKLOT_INTERNAL_API constinit std::atomic<ProcessBlock*> parklot_block_v10{nullptr};
}

ProcessBlock& process_block() noexcept {
  ProcessBlock* block = parklot_block_v10.load(kAcquire);
  if (block != nullptr) return *block;
  // The loser of a race wastes only addresses, since it never touches its pages.
  auto* fresh = static_cast<ProcessBlock*>(map_zeroes(sizeof(ProcessBlock)));
  return parklot_block_v10.compare_exchange_strong(block, fresh) ? *fresh : *block;
}

#endif

}  // namespace parklot::internal
