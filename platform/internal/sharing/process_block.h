// The block of memory that all copies of parklot in a process share.
//
// A program and each of its plugins may link a static copy of the library. A thread that parks
// through one copy must be woken through another, so they need one table. A global variable will
// not do: link options and dlopen flags decide whether copies see the same one, and it would vanish
// with the library that holds it. So the first copy maps a block that belongs to no library and is
// never unmapped, and later copies find it. Each system's search_*.cc says how.
#ifndef PARKLOT_PLATFORM_INTERNAL_SHARING_PROCESS_BLOCK_H_
#define PARKLOT_PLATFORM_INTERNAL_SHARING_PROCESS_BLOCK_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Copies share a block only if this is the same in both. Raise it in any release that changes the
// layout or the meaning of what the block holds or points to, or of a primitive's state.
inline constexpr std::uint32_t kTableLayout = 12;

// It starts as zeroes, and only the pages that are used become resident.
struct ProcessBlock {
  static constexpr std::size_t kKiB = 1024;

  // Room for parking/internal/lot/table.h, and for what a back end of os.h needs.
  alignas(2 * kCacheLine) std::array<std::byte, 280 * kKiB> lot;
  std::array<std::byte, 40 * kKiB - kCacheLine> back_end;
  // Tells the block from other memory.
  alignas(kCacheLine) std::array<std::atomic<std::uint32_t>, 3> signature;
  // Set once the process has been told of a copy that cannot share the block.
  std::atomic<bool> has_warned;
  // Has a page to itself, so that a forked child can be given zeroes for it.
  alignas(kCacheLine) std::array<std::byte, kCacheLine> last_page;
};

static_assert(offsetof(ProcessBlock, last_page) % (64 * ProcessBlock::kKiB) == 0);

// Works before any constructor has run and after every destructor, and does not call malloc. Once
// this copy of the library has been loaded it takes no lock and makes no system call.
PARKLOT_INTERNAL_API ProcessBlock& process_block() noexcept;

// Whether the code belongs to the program, and not to a shared library. False if that is unknown.
PARKLOT_INTERNAL_API bool is_in_program(const void* code) noexcept;

// Says on standard error that locks cannot be shared with `whom`, unless this block's copies have
// already said so of anyone.
void warn_cannot_share(ProcessBlock& block, const char* whom) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_SHARING_PROCESS_BLOCK_H_
