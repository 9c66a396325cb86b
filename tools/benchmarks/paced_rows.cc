// What a consumer spends on waiting when items come at a steady pace. The gaps are short enough to
// tempt it to spin through each of them, which would cost a whole CPU.
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <ctime>
#include <mutex>
#include <optional>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/semaphore.h"
#include "tools/benchmarks/machine.h"
#include "tools/benchmarks/queue_peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

double thread_cpu_seconds() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

// Each way of passing an item has a semaphore's interface: release() sends one, and acquire() waits
// for one.

template <typename Lock, typename Condition>
class GuardedCount {
 public:
  void release() {
    {
      const std::lock_guard guard(lock_);
      ++items_;
    }
    has_item_.notify_one();
  }

  void acquire() {
    std::unique_lock guard(lock_);
    while (items_ == 0) has_item_.wait(guard);
    --items_;
  }

 private:
  Lock lock_;
  Condition has_item_;
  std::uint64_t items_ = 0;
};

template <typename Queue>
struct QueuedItems {
  Queue queue;
  void release() { queue.push(1); }
  void acquire() { queue.pop(); }
};

struct EmptySemaphore : Semaphore {
  EmptySemaphore() : Semaphore(0) {}
};

// Thread 0 sends an item every `between` microseconds. It watches the clock, because a sleep that
// short is not punctual. Thread 1 receives the items, and only its CPU time counts.
template <typename Items>
class PacedSubject : public Subject {
 public:
  explicit PacedSubject(const Load& load) : period_(load.between) {}

  void run(Worker& worker) override {
    // On the producer's CPU, the consumer would seldom run, and would then find many items waiting.
    stay_on_cpu(worker.index);
    worker.index == 0 ? produce(worker) : consume();
  }

  std::uint64_t tally() override { return received_; }
  std::optional<double> cpu_seconds() override { return consumer_seconds_; }

 private:
  void produce(Worker& worker) {
    Clock::time_point sent = Clock::now();
    for (bool is_last = false; !is_last;) {
      // Counted from the last item, so that a producer that was held up sends no burst.
      const Clock::time_point due = sent + period_;
      while (sent < due) sent = Clock::now();
      ++worker.operations;
      is_last = !worker.running();
      if (is_last) total_ = worker.operations;
      items_.release();
    }
  }

  void consume() {
    const double start = thread_cpu_seconds();
    std::uint64_t received = 0;
    for (; received < total_; ++received) items_.acquire();
    consumer_seconds_ = thread_cpu_seconds() - start;
    received_ = received;
  }

  std::chrono::microseconds period_;
  // How many items there are in all. It is set just before the last one is sent.
  std::atomic<std::uint64_t> total_ = UINT64_MAX;
  std::uint64_t received_ = 0;
  double consumer_seconds_ = 0;
  alignas(128) Items items_;
};

template <typename Ours, typename Std>
void add_paces(std::vector<Row>& rows, const char* name) {
  for (const std::uint32_t period : {10U, 20U}) {
    rows.push_back({.name = absl::StrCat("paced/", name, "/every-", period, "us"),
                    .load = {.threads = 2, .between = period},
                    .contenders = {contender<PacedSubject<Ours>>("parklot"),
                                   contender<PacedSubject<Std>>("std")},
                    .goals = {{0.5}},
                    .measure = Measure::kCpu});
  }
}

}  // namespace

void add_paced_rows(std::vector<Row>& rows) {
  using StdCount = GuardedCount<std::mutex, std::condition_variable>;
  add_paces<GuardedCount<Mutex, Condvar>, StdCount>(rows, "condvar");
  add_paces<QueuedItems<FastQueue<std::uint64_t>>, QueuedItems<StdQueue<std::uint64_t>>>(rows,
                                                                                         "queue");
  // Not std::counting_semaphore: libstdc++'s spins and yields before it sleeps, so it would set an
  // easier mark than a waiter that sleeps at once.
  add_paces<EmptySemaphore, StdCount>(rows, "semaphore");
}

}  // namespace parklot::bench
