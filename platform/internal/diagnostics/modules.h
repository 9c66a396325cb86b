// What the program and its shared libraries say about an address. Only Linux is asked.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_MODULES_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_MODULES_H_

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Through the thread, since /proc/self has no files once the first thread has ended.
constexpr const char* kProgramLink = "/proc/thread-self/exe";

struct PlaceInFile {
  std::string file;  // Its name, without the folder.
  std::string path;  // If it is relative, then to a directory that the program may have left.
  bool is_program = false;
  std::uintptr_t start = 0;    // Where the file begins in memory.
  std::uintptr_t address = 0;  // As the linker gave it, which is how nm and addr2line know it.
  // Whether its distance from the start of its segment's first page is more than the segment's
  // size. lld and mold make that possible, by starting a segment in the middle of a page.
  bool is_in_overhang = false;
};

// Nothing for an address on the heap or on a stack.
PARKLOT_INTERNAL_API std::optional<PlaceInFile> place_of(const void* address);

// From now on, `gate` is held whenever a function here takes the loader's lock. glibc does not free
// that lock in a forked child, so whoever calls them on a thread of parklot's own must hold the
// gate across each fork. Only on Linux.
void guard_module_lookups(std::recursive_mutex& gate) noexcept;

// Whether there is such a gate, and so a thread that looks names up while the program may fork.
PARKLOT_INTERNAL_API bool are_lookups_guarded() noexcept;

// Whether that is the gate. Waits for it are not the program's, and stay out of the profiles.
PARKLOT_INTERNAL_API bool is_lookup_gate(const void* lock) noexcept;

// Holds that gate, if there is one, for any other call that may take the loader's lock.
std::unique_lock<std::recursive_mutex> hold_lookup_gate();

// Such as "server+0x4c040", or just the name if the offset is zero.
PARKLOT_INTERNAL_API std::string with_offset(const std::string& name, std::uintptr_t offset);

// Whether the loader has made these bytes read-only, after it filled them in. Only on Linux.
bool is_sealed(std::uintptr_t address, std::size_t size);

// Copies the bytes if they are part of a loaded file. Any address is safe, unless the program has
// made that part of its own file unreadable.
PARKLOT_INTERNAL_API bool read_loaded(std::uintptr_t address, void* bytes, std::size_t size);

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_MODULES_H_
