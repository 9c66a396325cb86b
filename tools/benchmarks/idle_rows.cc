// What threads that wait elsewhere cost a mutex that nobody contends for. A waiter may keep a heat
// flag hot (parking/internal/fence/heat.h), and every mutex whose address shares that flag then
// unlocks more slowly.
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <latch>
#include <mutex>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "tools/benchmarks/mutex_loops.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

// A thread that waits on a condition variable and a mutex of its own, until it is destroyed.
template <typename Lock, typename Condition>
class IdleThread {
 public:
  explicit IdleThread(std::latch& started) : thread_([this, &started] { wait(started); }) {}
  IdleThread(const IdleThread&) = delete;
  IdleThread& operator=(const IdleThread&) = delete;

  ~IdleThread() {
    const std::lock_guard guard(lock_);
    is_dismissed_ = true;
    dismissed_.notify_one();
  }

 private:
  void wait(std::latch& started) {
    std::unique_lock guard(lock_);
    started.count_down();
    while (!is_dismissed_) dismissed_.wait(guard);
  }

  Lock lock_;
  Condition dismissed_;
  bool is_dismissed_ = false;
  // Last, so that it starts after the other members are made, and is joined before they go.
  std::jthread thread_;
};

// One thread takes many locks in turn, so that the result does not depend on how one address
// hashes. Meanwhile `kIdle` other threads wait.
template <typename Lock, typename Condition, std::ptrdiff_t kIdle>
class BesideIdleThreadsSubject : public Subject {
 public:
  explicit BesideIdleThreadsSubject(const Load& /*load*/) {
    for (std::ptrdiff_t i = 0; i < kIdle; ++i) idle_.emplace_back(started_);
    started_.wait();
    // Time for the last of them to stop spinning and fall asleep.
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }

  void run(Worker& worker) override {
    Slot* const slots = slots_.data();
    std::size_t next = 0;
    worker.repeat(
        [&] {
          Slot& slot = slots[next++ % kLocks];
          const std::lock_guard guard(slot.lock);
          ++slot.count;
        },
        [] {});
  }

  std::uint64_t tally() override { return total_count(slots_); }

 private:
  using Slot = CountedSlot<Lock>;

  // Few enough to stay in the first-level cache.
  static constexpr std::size_t kLocks = 256;

  std::vector<Slot> slots_ = std::vector<Slot>(kLocks);
  std::latch started_{kIdle};
  std::deque<IdleThread<Lock, Condition>> idle_;
};

// The loop of mutex/uncontended, under a flag that cannot cool.
class HotFlagSubject : public LockSubject<Mutex> {
 public:
  explicit HotFlagSubject(const Load& load) : LockSubject(load), pin_(&first_lock()) {}

 private:
  internal::HeatPin pin_;
};

template <std::ptrdiff_t kIdle>
Row idle_threads_row() {
  return {absl::StrCat("idle-threads/", kIdle),
          {},
          {contender<BesideIdleThreadsSubject<Mutex, Condvar, kIdle>>("parklot"),
           contender<BesideIdleThreadsSubject<std::mutex, std::condition_variable, kIdle>>("std")},
          {{2.0}}};
}

}  // namespace

void add_idle_rows(std::vector<Row>& rows) {
  rows.push_back(idle_threads_row<0>());
  rows.push_back(idle_threads_row<700>());
  rows.push_back(idle_threads_row<3'000>());
  rows.push_back({"mutex/hot-flag",
                  {},
                  {contender<HotFlagSubject>("parklot"), contender<LockSubject<std::mutex>>("std")},
                  {{1.0}}});
}

}  // namespace parklot::bench
