// Starts threads together and times them.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_TIMED_THREADS_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_TIMED_THREADS_H_

#include <chrono>
#include <cstddef>
#include <latch>
#include <thread>
#include <vector>

namespace demo {

// Calls `work(0)` to `work(count - 1)`, each on a thread of its own, and returns how many
// microseconds they took together. Creating the threads is not timed.
template <typename Work>
auto time_threads(std::size_t count, const Work& work) {
  // These are the standard's in both builds, since they are not what is being compared.
  std::latch ready(static_cast<std::ptrdiff_t>(count));
  std::latch go(1);
  std::vector<std::thread> threads(count);
  for (std::size_t i = 0; i < count; ++i) {
    threads[i] = std::thread([&, i] {
      ready.count_down();
      go.wait();
      work(i);
    });
  }
  ready.wait();
  const auto start = std::chrono::steady_clock::now();
  go.count_down();
  for (std::thread& thread : threads) thread.join();
  return (std::chrono::steady_clock::now() - start) / std::chrono::microseconds(1);
}

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_TIMED_THREADS_H_
