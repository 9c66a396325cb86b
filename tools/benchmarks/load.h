// What a benchmark loop is told and what it reports. rust/src/lib.rs mirrors these two structs.
#ifndef PARKLOT_TOOLS_BENCHMARKS_LOAD_H_
#define PARKLOT_TOOLS_BENCHMARKS_LOAD_H_

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>

namespace parklot::bench {

enum class Loop : std::uint32_t {
  kLock,        // Lock, work, unlock, work.
  kLockWait,    // Thread 0 times its waits; the others hold for long and relock at once.
  kPingPong,    // Two threads take turns through a condition variable.
  kBroadcast,   // Thread 0 notifies all the others, and waits until each has answered.
  kIdleNotify,  // Notify with no waiter.
  kDoneOnce,    // Call a finished once.
  kReadWrite,   // Read or write, at random.
  kWriterWait,  // Thread 0 times its waits to write; the others read for long, and again at once.
  kReaderWait,  // The reverse.
};

struct Load {
  Loop loop = Loop::kLock;
  std::uint32_t threads = 1;
  std::uint32_t locks = 1;
  // Lengths of work in steps: inside the lock, and the mean between two sections.
  std::uint32_t section = 0;
  std::uint32_t between = 0;
  std::uint32_t writes_per_thousand = 0;
  // In a queue's rows, how many of the threads push.
  std::uint32_t producers = 0;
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

// Calls `acquire` and notes how long it took. It sleeps first, so that the others are in full
// swing.
template <typename Acquire>
void time_wait(Worker& worker, Acquire acquire) {
  std::this_thread::sleep_for(std::chrono::microseconds(200));
  const auto start = std::chrono::steady_clock::now();
  acquire();
  const std::chrono::nanoseconds wait = std::chrono::steady_clock::now() - start;
  worker.worst_wait_ns = std::max(worker.worst_wait_ns, static_cast<std::uint64_t>(wait.count()));
}

// Makes the compiler produce `value` in a register.
inline void keep(std::uint64_t value) { __asm__ volatile("" ::"r"(value)); }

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
