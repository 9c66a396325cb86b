// Contends on a lock, and prints parklot's version if no increment was lost.

#include <cstdio>
#include <mutex>
#include <thread>
#include <vector>

#include "parklot/platform/version.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"

#ifndef MONOREPO_ABSEIL
#error "parklot's headers found an Abseil that is not this project's"
#endif

int main() {
  constexpr int kThreads = 4;
  constexpr int kIncrements = 50'000;

  parklot::Mutex mutex;
  parklot::Condvar all_arrived;
  int arrived = 0;
  int total = 0;

  std::vector<std::thread> threads(kThreads);
  for (std::thread& thread : threads) {
    thread = std::thread([&] {
      {
        // All but the last sleep here, however the threads are scheduled.
        std::unique_lock lock(mutex);
        if (++arrived == kThreads) all_arrived.notify_all();
        all_arrived.wait(lock, [&] { return arrived == kThreads; });
      }
      for (int i = 0; i < kIncrements; ++i) {
        const std::lock_guard lock(mutex);
        ++total;
      }
    });
  }
  for (std::thread& thread : threads) thread.join();

  if (total != kThreads * kIncrements) {
    std::printf("counted %d of %d\n", total, kThreads * kIncrements);
    return 1;
  }
  std::puts("parklot " PARKLOT_VERSION_STRING);
}
