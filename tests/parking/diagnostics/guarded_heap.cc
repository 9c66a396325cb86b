// A program whose malloc is guarded by a Mutex, which the diagnostics must never re-enter.
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdlib>
#include <mutex>
#include <thread>

#include "parklot/parking/diagnostics.h"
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

}  // extern "C"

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
}
