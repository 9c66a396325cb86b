// The global allocator. A lock's address picks its bucket and its flag, so a case's objects come
// from a fixed address, whatever the build and however the system lays out the process.
#include <sys/mman.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <new>

#include "parklot/tests/model/machine.h"

namespace {

constexpr std::uintptr_t kStart = 0x20'0000'0000;
constexpr std::size_t kSize = 1 << 20;

bool is_on = false;
std::size_t used = 0;

void* allocate(std::size_t size, std::size_t alignment) {
  size = (size + alignment) & ~(alignment - 1);
  if (!is_on) return std::aligned_alloc(alignment, size);
  const std::size_t offset = (used + alignment - 1) & ~(alignment - 1);
  used = offset + size;
  if (used > kSize) parklot::model::fail("the case allocates too much for the model");
  return reinterpret_cast<void*>(kStart + offset);
}

// Within a schedule no address is used twice, so a touch of a freed object stays recognizable.
void release(void* block) {
  if (reinterpret_cast<std::uintptr_t>(block) - kStart >= kSize) std::free(block);
}

}  // namespace

void parklot::model::use_fixed_heap(bool on) {
  static void* const heap = mmap(reinterpret_cast<void*>(kStart), kSize, PROT_READ | PROT_WRITE,
                                 MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (heap != reinterpret_cast<void*>(kStart)) {
    std::fputs("the model could not map its heap at a fixed address\n", stderr);
    std::abort();
  }
  is_on = on;
  used = 0;
}

// The standard library's array and nothrow forms call these.
void* operator new(std::size_t size) { return allocate(size, __STDCPP_DEFAULT_NEW_ALIGNMENT__); }
void* operator new(std::size_t size, std::align_val_t alignment) {
  return allocate(size, static_cast<std::size_t>(alignment));
}
void operator delete(void* block) noexcept { release(block); }
void operator delete(void* block, std::size_t) noexcept { release(block); }
void operator delete(void* block, std::align_val_t) noexcept { release(block); }
void operator delete(void* block, std::size_t, std::align_val_t) noexcept { release(block); }
