// An allocator can use parklot: this program's malloc is guarded by a Mutex, and counts its calls.
// The argument is a plugin, where a thread's first use of thread-local data could allocate.
#include <dlfcn.h>
#include <unistd.h>

#include <atomic>
#include <cstddef>
#include <cstdlib>
#include <mutex>
#include <span>
#include <thread>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/process/plugin.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/process/two_waiters.h"
#include "parklot/tests/process/waits.h"
#include "parklot/tests/support/threads.h"

namespace {

constinit parklot::Mutex heap_mutex;
constinit thread_local std::size_t heap_calls = 0;

std::lock_guard<parklot::Mutex> enter_heap() {
  ++heap_calls;
  return std::lock_guard(heap_mutex);
}

}  // namespace

extern "C" {

void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t count, std::size_t size);
void* __libc_realloc(void* block, std::size_t size);
void* __libc_memalign(std::size_t alignment, std::size_t size);
void __libc_free(void* block);

void* malloc(std::size_t size) noexcept {
  const auto guard = enter_heap();
  return __libc_malloc(size);
}

void* calloc(std::size_t count, std::size_t size) noexcept {
  const auto guard = enter_heap();
  return __libc_calloc(count, size);
}

void* realloc(void* block, std::size_t size) noexcept {
  const auto guard = enter_heap();
  return __libc_realloc(block, size);
}

void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  const auto guard = enter_heap();
  return __libc_memalign(alignment, size);
}

void free(void* block) noexcept {
  const auto guard = enter_heap();
  __libc_free(block);
}

}  // extern "C"

namespace parklot::test {
namespace {

// Each thread's first contact with parklot is to park inside malloc.
void new_threads_contend_in_malloc() {
  constexpr int kThreads = 64;
  constexpr std::size_t kBlocks = 2000;
  std::atomic<int> started = 0;
  std::atomic<bool> held = false;
  run_threads(kThreads + 1, [&](int index) {
    ++started;
    if (index == kThreads) {
      await([&] { return started == kThreads + 1; });
      const std::lock_guard guard(heap_mutex);
      held = true;
      await_parked({&heap_mutex, internal::KeyKind::kMutex}, kThreads);
      return;
    }
    await([&] { return held.load(); });
    for (std::size_t i = 0; i < kBlocks; ++i) {
      void* volatile block = ::operator new(i + 1);
      ::operator delete(block);
    }
    require(heap_calls == 2 * kBlocks, "the C++ library to call this malloc, and parklot not to");
  });
  require(!heap_mutex.is_locked(), "a free heap lock");
}

// On new threads, so that nothing can have been allocated for them earlier.
void nothing_allocates(std::span<const Wait> waits) {
  for (const Wait& wait : waits) {
    release_two_waiters(
        wait, [](int) {}, [&] { require(heap_calls == 0, "no allocation in", wait.name); });
  }
}

}  // namespace
}  // namespace parklot::test

int main(int argc, char** argv) {
  namespace test = parklot::test;
  alarm(test::kPatienceSeconds);
  test::require(argc == 2, "the path of a plugin");
  test::new_threads_contend_in_malloc();
  test::nothing_allocates(test::every_wait());
  test::nothing_allocates(test::plugin_in(test::open_library(argv[1], RTLD_LAZY)).waits);
}
