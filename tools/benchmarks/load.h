// What a benchmark loop is told and what it reports. rust/src/lib.rs mirrors these two structs.
#ifndef PARKLOT_TOOLS_BENCHMARKS_LOAD_H_
#define PARKLOT_TOOLS_BENCHMARKS_LOAD_H_

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <thread>

namespace parklot::bench {

using Clock = std::chrono::steady_clock;

enum class Loop : std::uint32_t {
  kLock,        // Lock, work, unlock, work.
  kLockWait,    // Thread 0 times its waits; the others hold for long and relock at once.
  kBurst,       // Thread 0 times bursts of locks, with a rest between; the others are as in kLock.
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
  // In kBurst, how often thread 0 locks in a burst, and for how many steps it then works.
  std::uint32_t burst = 0;
  std::uint32_t rest = 0;
  // The same machine code for every contender.
  void (*work)(std::uint32_t steps) = nullptr;
};

struct alignas(64) Worker {
  static constexpr std::uint32_t kKeptTimes = 1U << 14;

  const std::atomic<bool>* stop = nullptr;
  // The last kKeptTimes times that were noted, in nanoseconds.
  std::uint32_t* times = nullptr;
  std::uint64_t operations = 0;
  std::uint32_t times_noted = 0;
  std::uint32_t worst_time = 0;
  // repeat() times one operation in this many.
  std::uint32_t stride = 1;
  std::uint32_t index = 0;

  [[nodiscard]] bool running() const { return !stop->load(std::memory_order_relaxed); }

  [[gnu::noinline]] void note_time_since(Clock::time_point start) {
    const std::chrono::nanoseconds time = Clock::now() - start;
    const auto nanos = static_cast<std::uint32_t>(std::min<std::int64_t>(time.count(), UINT32_MAX));
    times[times_noted++ % kKeptTimes] = nanos;
    worst_time = std::max(worst_time, nanos);
  }

  // Calls `operation` and then `pause` until the trial stops, and times some of the operations.
  template <typename Operation, typename Pause>
  [[gnu::flatten]] void repeat(Operation operation, Pause pause) {
    std::uint64_t count = 0;
    while (running()) {
      for (std::uint32_t left = stride; --left != 0 && running(); ++count) {
        operation();
        pause();
      }
      const Clock::time_point start = Clock::now();
      operation();
      note_time_since(start);
      pause();
      ++count;
    }
    operations = count;
  }

  // Times `acquire`. It sleeps first, so that the others are in full swing.
  template <typename Acquire>
  void time_wait(Acquire acquire) {
    std::this_thread::sleep_for(std::chrono::microseconds(200));
    const Clock::time_point start = Clock::now();
    acquire();
    note_time_since(start);
  }
};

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

// The work between two sections. Its length is random, so that the threads do not fall into step.
inline void work_between(const Load& load, Random& random) {
  if (load.between != 0) load.work(random.below(2 * load.between));
}

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_LOAD_H_
