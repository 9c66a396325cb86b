// One round of the soak: a scenario, a number of threads and their random choices, all drawn from
// one seed.
#ifndef PARKLOT_TESTS_STRESS_ROUND_H_
#define PARKLOT_TESTS_STRESS_ROUND_H_

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <span>
#include <thread>

#include "absl/functional/function_ref.h"

namespace parklot::soak {

// SplitMix64, which gives the same numbers with every standard library.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  std::uint64_t next() {
    std::uint64_t bits = state_ += 0x9E3779B97F4A7C15;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
    return bits ^ (bits >> 31);
  }

  std::size_t below(std::size_t limit) { return static_cast<std::size_t>(next() % limit); }
  bool one_in(std::size_t count) { return below(count) == 0; }

  // From just below zero to a millisecond, and mostly near the time that a wake takes.
  std::chrono::nanoseconds timeout() {
    const std::size_t limit = std::size_t{1024} << below(11);
    return std::chrono::nanoseconds(static_cast<std::int64_t>(below(limit)) - 200);
  }

  // Mostly returns at once. Now and then it takes long enough for others to park or be starving.
  void dawdle() {
    const std::size_t draw = below(256);
    if (draw == 0) {
      std::this_thread::sleep_for(timeout());
    } else if (draw < 4) {
      std::this_thread::yield();
    } else if (draw < 32) {
      const auto end = std::chrono::steady_clock::now() + timeout() / 64;
      while (std::chrono::steady_clock::now() < end) {
      }
    }
  }

 private:
  std::uint64_t state_;
};

// Ends the soak, with the round's seed, unless `holds`.
void check(bool holds, const char* invariant);

template <typename T>
void check_zero(const T& object) {
  const std::span bytes = std::as_bytes(std::span(&object, 1));
  check(std::ranges::all_of(bytes, [](std::byte byte) { return byte == std::byte{0}; }),
        "the word ends at zero");
}

struct Round {
  Random random;
  std::size_t threads;
  // How many operations each thread should make. Rounds are short, because a lost wake-up shows
  // only at the end of one, when no later operation makes up for it.
  std::size_t steps;
  // Whether every lock is in turns, and each thread begins as a frequent waiter.
  bool is_in_turns;

  // Runs `body(index, random)` on each of the threads, which start together.
  void run(absl::FunctionRef<void(std::size_t, Random&)> body);
};

struct Scenario {
  const char* name;
  void (*run)(Round&);
};

std::span<const Scenario> every_scenario();

}  // namespace parklot::soak

#endif  // PARKLOT_TESTS_STRESS_ROUND_H_
