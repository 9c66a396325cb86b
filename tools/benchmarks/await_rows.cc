// Waiting for a condition: Mutex::lock_when, and atomic_wait.
#include <atomic>
#include <cstdint>
#include <mutex>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "parklot/primitives/atomic_wait.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

// Each monitor runs `act` under its lock, once `is_ready` is true.

struct OurMonitor {
  Mutex mutex;

  void when(auto is_ready, auto act) {
    mutex.lock_when(is_ready);
    act();
    mutex.unlock();
  }
};

struct AbslMonitor {
  absl::Mutex mutex;

  void when(auto is_ready, auto act) {
    const absl::MutexLock lock(&mutex, absl::Condition(&is_ready));
    act();
  }
};

struct CondvarMonitor {
  Mutex mutex;
  Condvar changed;

  void when(auto is_ready, auto act) {
    std::unique_lock lock(mutex);
    changed.wait(lock, is_ready);
    act();
    lock.unlock();
    changed.notify_all();
  }
};

// With kFromOne, thread 0 passes the baton at random, and the others pass it back.
enum class Order { kInTurn, kAtRandom, kFromOne };

// Each thread waits until a baton is its own, and passes it to another.
template <typename Monitor, Order kOrder>
class BatonSubject : public Subject {
 public:
  explicit BatonSubject(const Load& load) : threads_(load.threads) {}

  void run(Worker& worker) override {
    Random random(worker.index);
    const std::uint32_t self = worker.index;
    for (bool goes_on = true; goes_on;) {
      std::uint32_t ahead = kOrder == Order::kInTurn ? 1 : 1 + random.below(threads_ - 1);
      if (kOrder == Order::kFromOne && self != 0) ahead = threads_ - self;
      monitor_.when([this, self] { return holder_ == self || holder_ == kEveryone; },
                    [&] {
                      goes_on = holder_ == self && worker.running();
                      holder_ = goes_on ? (self + ahead) % threads_ : kEveryone;
                      ++passes_;
                    });
      ++worker.operations;
    }
  }

  std::uint64_t tally() override { return passes_; }

 private:
  static constexpr std::uint32_t kEveryone = UINT32_MAX;

  std::uint32_t threads_;
  alignas(64) Monitor monitor_;
  std::uint32_t holder_ = 0;
  std::uint64_t passes_ = 0;
};

// Half the threads add to a bounded stock, and the others take from it.
template <typename Monitor>
class StockSubject : public Subject {
 public:
  explicit StockSubject(const Load& load) : load_(load) {}

  void run(Worker& worker) override {
    Random random(worker.index);
    const int change = worker.index % 2 == 0 ? 1 : -1;
    for (bool goes_on = true; goes_on; ++worker.operations) {
      monitor_.when([this, change] { return is_over_ || stock_ != (change > 0 ? kMost : 0); },
                    [&] {
                      is_over_ = is_over_ || !worker.running();
                      goes_on = !is_over_;
                      stock_ += change;
                      ++changes_;
                    });
      work_between(load_, random);
    }
  }

  std::uint64_t tally() override { return changes_; }

 private:
  static constexpr int kMost = 64;

  Load load_;
  alignas(64) Monitor monitor_;
  bool is_over_ = false;
  int stock_ = 0;
  std::uint64_t changes_ = 0;
};

struct OurWaits {
  static void wait(const auto& atomic, std::uint32_t old) { atomic_wait(atomic, old); }
  static void notify(auto& atomic) { atomic_notify_one(atomic); }
};

struct StdWaits {
  static void wait(const auto& atomic, std::uint32_t old) { atomic.wait(old); }
  static void notify(auto& atomic) { atomic.notify_one(); }
};

// The threads form a ring, and each counts a lap in the next one's atomic.
template <typename Waits>
class LapSubject : public Subject {
 public:
  explicit LapSubject(const Load& load) : runners_(load.threads) { runners_[0].laps = 1; }

  void run(Worker& worker) override {
    Runner& next = runners_[(worker.index + 1) % runners_.size()];
    for (std::uint32_t lap = 0;; ++lap) {
      Waits::wait(runners_[worker.index].laps, lap);
      if (worker.index == 0 && !worker.running()) last_lap_ = lap;
      const bool is_last = lap == last_lap_;
      ++passes_;
      ++worker.operations;
      next.laps = lap + (worker.index + 1 == runners_.size() ? 2 : 1);
      Waits::notify(next.laps);
      if (is_last) return;
    }
  }

  std::uint64_t tally() override { return passes_; }

 private:
  struct alignas(64) Runner {
    std::atomic<std::uint32_t> laps = 0;
  };

  std::vector<Runner> runners_;
  alignas(64) std::uint32_t last_lap_ = UINT32_MAX;
  alignas(64) std::uint64_t passes_ = 0;
};

// The store is sequentially consistent, as the standard's default is.
template <typename Waits>
class IdleNotifySubject : public Subject {
 public:
  explicit IdleNotifySubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    std::uint64_t operations = 0;
    while (worker.running()) {
      value_ = static_cast<std::uint32_t>(++operations);
      Waits::notify(value_);
    }
    worker.operations = operations;
  }

  std::uint64_t tally() override { return value_; }

 private:
  alignas(64) std::atomic<std::uint32_t> value_ = 0;
};

template <Order kOrder>
std::vector<Contender> batons() {
  return {contender<BatonSubject<OurMonitor, kOrder>>("parklot"),
          contender<BatonSubject<AbslMonitor, kOrder>>("absl"),
          contender<BatonSubject<CondvarMonitor, kOrder>>("Condvar")};
}

}  // namespace

void add_await_rows(std::vector<Row>& rows) {
  const std::vector<Goal> goals = {{1.5, "absl"}, {1, "Condvar"}};
  for (const std::uint32_t threads : {2U, 32U}) {
    rows.push_back({absl::StrCat("lock_when/in-turn/", threads, "t"),
                    {.threads = threads},
                    batons<Order::kInTurn>(),
                    goals});
  }
  rows.push_back({"lock_when/at-random/32t", {.threads = 32}, batons<Order::kAtRandom>(), goals});
  for (const std::uint32_t threads : {3U, 33U}) {
    rows.push_back({absl::StrCat("lock_when/from-one/", threads, "t"),
                    {.threads = threads},
                    batons<Order::kFromOne>(),
                    goals});
  }
  for (const std::uint32_t threads : {2U, 8U}) {
    rows.push_back({absl::StrCat("lock_when/stock/", threads, "t"),
                    {.threads = threads, .between = 200},
                    {contender<StockSubject<OurMonitor>>("parklot"),
                     contender<StockSubject<AbslMonitor>>("absl"),
                     contender<StockSubject<CondvarMonitor>>("Condvar")},
                    {{1}}});
  }
  rows.push_back({"atomic_wait/idle-notify",
                  {},
                  {contender<IdleNotifySubject<OurWaits>>("parklot"),
                   contender<IdleNotifySubject<StdWaits>>("std")},
                  {{1}}});
  for (const std::uint32_t threads : {2U, 4U, 32U}) {
    rows.push_back(
        {absl::StrCat("atomic_wait/in-turn/", threads, "t"),
         {.threads = threads},
         {contender<LapSubject<OurWaits>>("parklot"), contender<LapSubject<StdWaits>>("std")},
         {{1}}});
  }
}

}  // namespace parklot::bench
