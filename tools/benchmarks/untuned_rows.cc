// Loads that are less regular, or that share the machine. parklot should stay near std in each.
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "tools/benchmarks/circumstances.h"
#include "tools/benchmarks/mutex_loops.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

using std::chrono::microseconds;
using std::chrono::nanoseconds;

enum class Habit : std::uint8_t {
  kRandomLengths,  // Sections and pauses from one step to 2,048, each power of two as likely.
  kSleeps,         // One section in a hundred sleeps for 100 us.
  kNests,          // Two of eight locks, in order.
  kFlips,          // Every lock is quiet but for rare holds that are long enough to park a rival.
};

template <typename Lock, Habit kHabit>
class HabitSubject : public Subject {
 public:
  explicit HabitSubject(const Load& load) : load_(load), slots_(load.locks) {}

  void run(Worker& worker) override {
    Random random(worker.index);
    std::uint64_t operations = 0;
    for (; worker.running(); ++operations) step(random, worker.index, operations);
    worker.operations = operations;
  }

  std::uint64_t tally() override { return total_count(slots_); }

 private:
  using Slot = CountedSlot<Lock>;

  template <typename Section>
  void hold(std::uint32_t index, Section section) {
    const std::lock_guard guard(slots_[index].lock);
    ++slots_[index].count;
    section();
  }

  void step(Random& random, std::uint32_t thread, std::uint64_t operations) {
    if constexpr (kHabit == Habit::kRandomLengths) {
      hold(0, [&] { load_.work(1U << random.below(12)); });
      load_.work(1U << random.below(12));
    } else if constexpr (kHabit == Habit::kSleeps) {
      hold(0, [&] {
        if (random.below(100) == 0) std::this_thread::sleep_for(microseconds(100));
      });
      load_.work(load_.between);
    } else if constexpr (kHabit == Habit::kNests) {
      const std::uint32_t outer = random.below(load_.locks - 1);
      hold(outer, [&] {
        const std::lock_guard inner(slots_[outer + 1 + random.below(load_.locks - 1 - outer)].lock);
        load_.work(load_.section);
      });
      load_.work(load_.between);
    } else {
      // A thread keeps to its own lock, and now and then holds its neighbour's for long.
      const bool intrudes = operations % 50'000 == 0;
      hold((thread + (intrudes ? 1 : 0)) % load_.locks, [&] {
        if (intrudes) load_.work(load_.section);
      });
    }
  }

  Load load_;
  std::vector<Slot> slots_;
};

// Thread 0 hands out short jobs through a condition variable, a few at a time, and waits for them.
template <typename Lock, typename Condition>
class PoolSubject : public Subject {
 public:
  explicit PoolSubject(const Load& load) : load_(load) {}

  void run(Worker& worker) override { worker.index == 0 ? hand_out(worker) : serve(); }

  std::uint64_t tally() override { return finished_; }

 private:
  void hand_out(Worker& worker) {
    Random random(0);
    while (worker.running()) {
      for (std::uint32_t jobs = 1 + random.below(load_.threads); jobs != 0; --jobs) {
        {
          const std::lock_guard guard(lock_);
          ++posted_;
        }
        has_job_.notify_one();
      }
      std::unique_lock guard(lock_);
      all_finished_.wait(guard, [&] { return finished_ == posted_; });
    }
    const std::lock_guard guard(lock_);
    worker.operations = posted_;
    closed_ = true;
    has_job_.notify_all();
  }

  void serve() {
    std::unique_lock guard(lock_);
    for (;;) {
      has_job_.wait(guard, [&] { return closed_ || taken_ != posted_; });
      if (closed_) return;
      ++taken_;
      guard.unlock();
      load_.work(load_.section);
      guard.lock();
      if (++finished_ == posted_) all_finished_.notify_one();
    }
  }

  Load load_;
  alignas(64) Lock lock_;
  std::uint64_t posted_ = 0;
  std::uint64_t taken_ = 0;
  std::uint64_t finished_ = 0;
  bool closed_ = false;
  Condition has_job_;
  Condition all_finished_;
};

template <Habit kHabit>
std::vector<Contender> with_habit() {
  return {contender<HabitSubject<Mutex, kHabit>>("parklot"),
          contender<HabitSubject<std::mutex, kHabit>>("std")};
}

// LockSubject in the form that under() takes. It has no use for a condition variable.
template <typename Lock, typename /*Condition*/>
using LockOnlySubject = LockSubject<Lock>;

// parklot and std, each running Base<its mutex, its condition variable> in `Circumstance`.
template <template <typename, typename> typename Base, typename Circumstance>
std::vector<Contender> under() {
  return {contender<SubjectUnder<Base<Mutex, Condvar>, Circumstance>>("parklot"),
          contender<SubjectUnder<Base<std::mutex, std::condition_variable>, Circumstance>>("std")};
}

}  // namespace

void add_untuned_rows(std::vector<Row>& rows) {
  const std::uint32_t brief = steps_for(nanoseconds(300));
  const std::uint32_t long_hold = steps_for(microseconds(80));
  for (const std::uint32_t threads : thread_counts({2, 8})) {
    const auto add = [&](const char* name, Load load, std::vector<Contender> contenders,
                         bool has_neighbour = false) {
      load.threads = threads;
      rows.push_back({.name = absl::StrCat("untuned/", name, "/", threads, "t"),
                      .load = load,
                      .contenders = std::move(contenders),
                      .goals = {{0.9}},
                      .length = has_neighbour ? 4U : 1U});
    };
    const Load plain{.section = brief, .between = 2 * brief};
    const Load jobs{.section = 10 * brief};
    add("quiet-and-contended", {.locks = threads, .section = long_hold},
        with_habit<Habit::kFlips>());
    add("long-sections", {.section = long_hold, .between = brief},
        under<LockOnlySubject, Undisturbed>());
    add("pool", jobs, under<PoolSubject, Undisturbed>());

    // With two threads, the remaining loads show nothing that they do not show with more.
    if (threads == 2) continue;
    add("random-lengths", {}, with_habit<Habit::kRandomLengths>());
    add("holder-sleeps", plain, with_habit<Habit::kSleeps>());
    add("nested", {.locks = 8, .section = brief, .between = brief}, with_habit<Habit::kNests>());
    add("one-cpu", plain, under<LockOnlySubject, OneCpu>());
    add("busy-neighbour", plain, under<LockOnlySubject, BusyNeighbour>(), /*has_neighbour=*/true);
    add("pool-on-one-cpu", jobs, under<PoolSubject, OneCpu>());
    add("pool-with-neighbour", jobs, under<PoolSubject, BusyNeighbour>(), /*has_neighbour=*/true);
    const Load broadcast{.loop = Loop::kBroadcast};
    add("broadcast-on-one-cpu", broadcast, under<ConditionSubject, OneCpu>());
    add("broadcast-with-neighbour", broadcast, under<ConditionSubject, BusyNeighbour>(),
        /*has_neighbour=*/true);
  }
}

}  // namespace parklot::bench
