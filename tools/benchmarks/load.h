// What a benchmark loop is told and what it reports. rust/src/lib.rs mirrors these two structs.
#ifndef PARKLOT_TOOLS_BENCHMARKS_LOAD_H_
#define PARKLOT_TOOLS_BENCHMARKS_LOAD_H_

#include <atomic>
#include <cstdint>

namespace parklot::bench {

enum class Loop : std::uint32_t {
  kLock,        // Lock, work, unlock, work.
  kLockWait,    // Thread 0 times its waits; the others hold for long and relock at once.
  kPingPong,    // Two threads take turns through a condition variable.
  kBroadcast,   // Thread 0 notifies all the others, and waits until each has answered.
  kIdleNotify,  // Notify with no waiter.
  kDoneOnce,    // Call a finished once.
};

struct Load {
  Loop loop = Loop::kLock;
  std::uint32_t threads = 1;
  std::uint32_t locks = 1;
  // Lengths of work in steps: inside the lock, and the mean between two sections.
  std::uint32_t section = 0;
  std::uint32_t between = 0;
  // The same machine code for every contender.
  void (*work)(std::uint32_t steps) = nullptr;
};

struct alignas(64) Worker {
  const std::atomic<bool>* stop = nullptr;
  std::uint64_t operations = 0;
  std::uint64_t worst_wait_ns = 0;
  std::uint32_t index = 0;

  [[nodiscard]] bool running() const { return !stop->load(std::memory_order_relaxed); }
};

// Each thread's own sequence, the same for every contender.
class Random {
 public:
  explicit Random(std::uint32_t thread) : state_(thread * 0x9E3779B9U + 1) {}

  std::uint32_t below(std::uint32_t limit) {
    state_ = state_ * 1664525U + 1013904223U;
    return static_cast<std::uint32_t>((std::uint64_t{state_} * limit) >> 32);
  }

 private:
  std::uint32_t state_;
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_LOAD_H_
