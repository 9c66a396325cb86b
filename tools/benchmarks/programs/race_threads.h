// What the two load programs share. Neither knows of parklot.
#ifndef PARKLOT_TOOLS_BENCHMARKS_PROGRAMS_RACE_THREADS_H_
#define PARKLOT_TOOLS_BENCHMARKS_PROGRAMS_RACE_THREADS_H_

#include <chrono>
#include <cstdint>
#include <iostream>
#include <thread>
#include <vector>

namespace parklot::programs {

// Has each thread call `operation(i)` for its share of the numbers below `operations`, and prints
// the rate.
template <typename Operation>
void race_threads(std::uint64_t threads, std::uint64_t operations, Operation operation) {
  const auto start = std::chrono::steady_clock::now();
  {
    std::vector<std::jthread> running;
    running.reserve(threads);
    for (std::uint64_t thread = 0; thread < threads; ++thread) {
      running.emplace_back([=] {
        for (std::uint64_t i = thread; i < operations; i += threads) operation(i);
      });
    }
  }
  const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
  std::cout << std::fixed << static_cast<double>(operations) / took.count() << " ops/sec\n";
}

}  // namespace parklot::programs

#endif  // PARKLOT_TOOLS_BENCHMARKS_PROGRAMS_RACE_THREADS_H_
