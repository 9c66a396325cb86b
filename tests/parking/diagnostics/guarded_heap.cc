// A program whose malloc is guarded by a Mutex, which the diagnostics must never re-enter.
#include <unistd.h>

#include <array>
#include <atomic>
#include <bit>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <mutex>
#include <thread>

#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/support/threads.h"

namespace {
constinit parklot::Mutex heap_mutex;
}

extern "C" {

void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t count, std::size_t size);
void __libc_free(void* block);

void* malloc(std::size_t size) noexcept {
  const std::lock_guard lock(heap_mutex);
  return __libc_malloc(size);
}

void* calloc(std::size_t count, std::size_t size) noexcept {
  const std::lock_guard lock(heap_mutex);
  return __libc_calloc(count, size);
}

void free(void* block) noexcept {
  const std::lock_guard lock(heap_mutex);
  __libc_free(block);
}

void __register_frame(void* frames);

}  // extern "C"

namespace {

void allocate() {
  void* volatile block = std::malloc(1);
  std::free(block);
}

// With frames registered, as a JIT compiler leaves them, libgcc allocates in its next unwinding.
void register_frames() {
  // One common entry, one for 16 bytes of code at an unused address, and the end mark.
  alignas(8) static std::array<std::uint32_t, 15> frames = {
      20, 0, 0x00527A01, 0x01107801, 0x08070C00, 0x00000190, 28, 28, 0x1000, 0, 16};
  __register_frame(frames.data());
  allocate();
}

void invert_an_order() {
  static parklot::Mutex statistics;
  {
    const std::lock_guard lock(statistics);
    allocate();
  }
  const std::lock_guard outer(heap_mutex);
  const std::lock_guard inner(statistics);
}

}  // namespace

int main() {
  namespace test = parklot::test;
  alarm(50);
  constexpr int kThreads = 8;
  std::atomic<int> started = 0;
  std::atomic<bool> held = false;
  test::run_threads(kThreads + 1, [&](int index) {
    ++started;
    if (index == kThreads) {
      test::await([&] { return started == kThreads + 1; });
      const std::lock_guard lock(heap_mutex);
      held = true;
      test::await_parked({&heap_mutex, parklot::internal::KeyKind::kMutex}, kThreads);
      // Makes the waits long enough to be recorded for certain.
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      return;
    }
    test::await([&] { return held.load(); });
    for (int round = 0; round < 200; ++round) {
      parklot::parked_threads();
      if (parklot::kCheckedBuild && !parklot::find_deadlocks().empty()) std::abort();
      if (round % 100 == 0) parklot::read_contention_profile();
      void* volatile block = ::operator new(1);
      ::operator delete(block);
    }
  });
  parklot::stop_contention_profile();
  invert_an_order();
  if (sizeof(void*) == 8 && std::endian::native == std::endian::little) register_frames();
}
