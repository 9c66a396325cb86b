// The block of memory that all copies of parklot in a process share.
//
// A program and each of its plugins may link a static copy of the library. A thread that parks
// through one copy must be woken through another, so they need one table. A global variable will
// not do: link options and dlopen flags decide whether copies see the same one, and it would vanish
// with the library that holds it. So the first copy maps a block that belongs to no library and is
// never unmapped, and later copies find it. os_block_elf.cc and os_windows.cc say how.
#ifndef PARKLOT_PLATFORM_PROCESS_BLOCK_H_
#define PARKLOT_PLATFORM_PROCESS_BLOCK_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/config.h"

namespace parklot::internal {

// Copies share a block only if this is the same in both. Raise it in any release that changes the
// layout or the meaning of what the block holds or points to, or of a primitive's state.
inline constexpr std::uint32_t kTableLayout = 2;

// It starts as zeroes, and only the pages that are used become resident.
struct ProcessBlock {
  // Tells the block from other memory.
  std::array<std::atomic<std::uint32_t>, 3> signature;
  // Set once the process has been told of a copy that cannot share the block.
  std::atomic<bool> has_warned;
  // Room for parking/process_state.h, and for what a back end of os.h needs.
  alignas(2 * kCacheLine) std::array<std::byte, std::size_t{152} * 1024> lot;
  alignas(2 * kCacheLine) std::array<std::byte, std::size_t{36} * 1024> back_end;
};

// Works before any constructor has run and after every destructor, and does not call malloc. Once
// this copy of the library has been loaded it takes no lock and makes no system call.
PARKLOT_INTERNAL_API ProcessBlock& process_block() noexcept;

enum class Residence : std::uint8_t {
  kProgram,    // It is never unloaded.
  kLibrary,    // In a shared library that uses the same C library as the program.
  kElsewhere,  // In another dlmopen namespace, or this system does not say.
};

// Where some code is. It may take the loader's lock, so it is for use at load.
PARKLOT_INTERNAL_API Residence residence_of(const void* code) noexcept;

// Says on standard error that locks cannot be shared with `whom`, unless this block's copies have
// already said so of anyone.
void warn_cannot_share(ProcessBlock& block, const char* whom) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_PROCESS_BLOCK_H_
