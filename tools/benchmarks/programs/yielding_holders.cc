// Threads that offer their CPU to others while they hold a std::mutex. That is the worst case for a
// lock whose waiters spin. It fails if the count under the lock is wrong.
#include <cstdint>
#include <iostream>
#include <mutex>
#include <string>
#include <thread>

#include "tools/benchmarks/programs/race_threads.h"

int main(int argc, char** argv) {
  if (argc != 3) {
    std::cerr << "usage: yielding_holders THREADS OPERATIONS\n";
    return 2;
  }
  const std::uint64_t operations = std::stoull(argv[2]);
  std::mutex mutex;
  std::uint64_t count = 0;
  parklot::programs::race_threads(std::stoull(argv[1]), operations, [&](std::uint64_t) {
    const std::lock_guard lock(mutex);
    const std::uint64_t before = count;
    std::this_thread::yield();
    count = before + 1;
  });
  if (count == operations) return 0;
  std::cerr << "yielding_holders: counted " << count << " of " << operations << '\n';
  return 1;
}
