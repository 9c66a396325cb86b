#include "parklot/platform/internal/pages.h"

#ifndef _WIN32
#include <sys/mman.h>
#endif

#include <cstddef>

#include "parklot/platform/internal/win32.h"

// LeakSanitizer does not look for pointers in pages that a program maps for itself, and would
// report whatever they own as leaked. These are null unless the program has the sanitizer.
#ifdef __ELF__
extern "C" {
[[gnu::weak]] PARKLOT_INTERNAL_API void __lsan_register_root_region(const void*, std::size_t);
[[gnu::weak]] PARKLOT_INTERNAL_API void __lsan_unregister_root_region(const void*, std::size_t);
}
#endif

namespace parklot::internal {

#ifdef _WIN32

void* allocate_pages(std::size_t size) noexcept {
  return VirtualAlloc(nullptr, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
}

void free_pages(void* pages, std::size_t /*size*/) noexcept { VirtualFree(pages, 0, MEM_RELEASE); }

#else

void* allocate_pages(std::size_t size) noexcept {
  void* pages = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (pages == MAP_FAILED) return nullptr;
#ifdef __ELF__
  if (__lsan_register_root_region != nullptr) __lsan_register_root_region(pages, size);
#endif
  return pages;
}

void free_pages(void* pages, std::size_t size) noexcept {
#ifdef __ELF__
  if (__lsan_unregister_root_region != nullptr) __lsan_unregister_root_region(pages, size);
#endif
  munmap(pages, size);
}

#endif

}  // namespace parklot::internal
