// A program and a DLL that both use parklot's DLL share one table.
#include <atomic>
#include <cstdio>
#include <mutex>
#include <thread>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/process_fence.h"
#include "parklot/tests/platform/ports/dll_plugin.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {
namespace {

void wake_across(void (*lock)(Mutex&), void (*unlock)(Mutex&)) {
  Mutex mutex;
  std::atomic<bool> passed = false;
  mutex.lock();
  std::thread waiter([&] {
    lock(mutex);
    passed = true;
  });
  await_parked({&mutex, internal::KeyKind::kMutex}, 1);
  unlock(mutex);
  await([&] { return passed.load(); });
  waiter.join();
}

// Enough reads for the lock to move its readers into the slots, which both sides must then agree
// on.
bool reads_end_across() {
  RwLock lock;
  for (int i = 0; i < 100'000; ++i) {
    lock.lock_shared();
    plugin_unlock_shared(lock);
  }
  return std::unique_lock(lock, std::try_to_lock).owns_lock();
}

const char* first_failure() {
  if (!process_fence_enabled() || !plugin_sees_fence()) return "loading did not enable the fence";
  wake_across(plugin_lock, [](Mutex& mutex) { mutex.unlock(); });
  wake_across([](Mutex& mutex) { mutex.lock(); }, plugin_unlock);
  if (!reads_end_across()) return "a read that the plugin ended still holds the lock";
  disable_process_fence();
  return plugin_sees_fence() ? "the plugin has a table of its own" : nullptr;
}

}  // namespace
}  // namespace parklot::test

int main() {
  const char* failure = parklot::test::first_failure();
  std::puts(failure == nullptr ? "a program and a plugin share the DLL's table" : failure);
  return failure == nullptr ? 0 : 1;
}
