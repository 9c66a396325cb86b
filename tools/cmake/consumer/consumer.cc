// A program outside the build, which the cmake lane links against an installed parklot.

#include <cstdio>
#include <mutex>
#include <thread>
#include <vector>

#include "parklot/primitives/std.h"

int main() {
  constexpr int kThreads = 4;
  constexpr int kIncrements = 100'000;

  parklot::mutex mutex;
  parklot::condition_variable all_arrived;
  int arrived = 0;
  int total = 0;

  std::vector<std::thread> threads;
  threads.reserve(kThreads);
  for (int t = 0; t < kThreads; ++t) {
    threads.emplace_back([&] {
      {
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

  std::printf("counted %d of %d\n", total, kThreads * kIncrements);
  return total == kThreads * kIncrements ? 0 : 1;
}
