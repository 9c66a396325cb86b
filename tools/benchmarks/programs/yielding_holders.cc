// Threads that offer their CPU to others while they hold a std::mutex. That is the worst case for a
// lock whose waiters spin. It fails if the count under the lock is wrong.
#include <cstdint>
#include <iostream>
#include <mutex>
#include <string>
#include <thread>

#include "tools/benchmarks/programs/race_threads.h"

namespace {

// Each step is a dependent multiply and add.
void work(std::uint64_t steps) {
  for (std::uint64_t value = steps; steps != 0; --steps) {
    value = value * 6364136223846793005U + 1;
    __asm__ __volatile__("" : "+r"(value));
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 5) {
    std::cerr << "usage: yielding_holders THREADS SECTIONS SECTIONS_PER_YIELD STEPS_INSIDE\n";
    return 2;
  }
  const std::uint64_t operations = std::stoull(argv[2]);
  const std::uint64_t period = std::stoull(argv[3]);
  const std::uint64_t steps = std::stoull(argv[4]);
  std::mutex mutex;
  std::uint64_t count = 0;
  parklot::programs::race_threads(std::stoull(argv[1]), operations, [&](std::uint64_t) {
    work(3 * steps);
    const std::lock_guard lock(mutex);
    const std::uint64_t before = count;
    work(steps);
    if (before % period == 0) std::this_thread::yield();
    count = before + 1;
  });
  if (count == operations) return 0;
  std::cerr << "yielding_holders: counted " << count << " of " << operations << '\n';
  return 1;
}
