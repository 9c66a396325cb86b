// Linked with --wrap=mmap, this stands in for a system that maps nothing where it is asked to. The
// module's copy of parklot can then put no table at an agreed address.
#include <sys/types.h>

#include <cstddef>

extern "C" {

// NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names.
void* __real_mmap(void* wish, std::size_t size, int access, int flags, int file, off_t offset);

void* __wrap_mmap(void* /*wish*/, std::size_t size, int access, int flags, int file, off_t offset) {
  return __real_mmap(nullptr, size, access, flags, file, offset);
}
// NOLINTEND(bugprone-reserved-identifier)
}
