// What services do besides contending for a lock: idle pools, one-shot waits, background threads.
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/mutex.h"
#include "tools/benchmarks/circumstances.h"
#include "tools/benchmarks/machine.h"
#include "tools/benchmarks/mutex_loops.h"
#include "tools/benchmarks/peers.h"
#include "tools/benchmarks/queue_peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

using std::chrono::microseconds;

// The queue that a pool would be given with a mutex and a condition variable.
template <typename Lock, typename Condition>
class JobList {
 public:
  void push(Clock::rep job) {
    {
      const std::lock_guard guard(lock_);
      jobs_.push_back(job);
    }
    has_job_.notify_one();
  }

  Clock::rep pop() {
    std::unique_lock guard(lock_);
    while (jobs_.empty()) has_job_.wait(guard);
    const Clock::rep job = jobs_.front();
    jobs_.pop_front();
    return job;
  }

 private:
  Lock lock_;
  Condition has_job_;
  std::deque<Clock::rep> jobs_;
};

// Thread 0 sleeps between jobs for `between` microseconds. The others do the jobs, and note how
// long each took to reach them. A job is the time at which it was posted, or zero to end a worker.
template <typename Queue>
class IdlePoolSubject : public Subject {
 public:
  explicit IdlePoolSubject(const Load& load) : load_(load) {}

  void run(Worker& worker) override { worker.index == 0 ? post(worker) : serve(worker); }

  std::uint64_t tally() override { return done_; }

 private:
  void post(Worker& worker) {
    // Without this, each sleep would be 50 us longer.
    prctl(PR_SET_TIMERSLACK, 1);
    for (Clock::time_point due = Clock::now(); worker.running(); ++worker.operations) {
      due = std::max(due + microseconds(load_.between), Clock::now());
      std::this_thread::sleep_until(due);
      queue_.push(Clock::now().time_since_epoch().count());
    }
    for (std::uint32_t i = 1; i < load_.threads; ++i) queue_.push(0);
  }

  void serve(Worker& worker) {
    std::uint64_t done = 0;
    for (Clock::rep job = queue_.pop(); job != 0; job = queue_.pop()) {
      worker.note_time_since(Clock::time_point(Clock::duration(job)));
      load_.work(load_.section);
      ++done;
    }
    done_ += done;
  }

  Load load_;
  std::atomic<std::uint64_t> done_ = 0;
  alignas(128) Queue queue_;
};

// Before its trial, two threads exchange thousands of one-shot signals, each through a mutex and a
// condition variable at a fresh address, as promises and futures do.
template <typename Lock, typename Condition>
class AfterOneShotsSubject : public LockSubject<Lock> {
 public:
  explicit AfterOneShotsSubject(const Load& load) : LockSubject<Lock>(load) {
    std::vector<OneShot> shots(4'000);
    const auto play = [&shots](std::size_t side) {
      for (std::size_t i = 0; i < shots.size(); ++i)
        i % 2 == side ? shots[i].set() : shots[i].get();
    };
    const std::jthread other(play, 1);
    play(0);
  }

 private:
  struct OneShot {
    Lock lock;
    Condition changed;
    bool is_set = false;

    void set() {
      const std::lock_guard guard(lock);
      is_set = true;
      changed.notify_one();
    }

    void get() {
      std::unique_lock guard(lock);
      while (!is_set) changed.wait(guard);
    }
  };
};

// Thread 0 has a CPU to itself, holds the lock for long and relocks at once, and times its waits.
// Thread 1 has the least priority, and shares its CPU with a busy process. It works for as long
// between its sections, which are empty.
template <typename Lock>
class NicedWaiterSubject : public Subject {
 public:
  explicit NicedWaiterSubject(const Load& load) : load_(load) {}

  void run(Worker& worker) override {
    stay_on_cpu(worker.index);
    const bool is_niced = worker.index == 1;
    // On Linux this sets the priority of one thread.
    if (is_niced) setpriority(PRIO_PROCESS, static_cast<id_t>(gettid()), 19);
    for (; worker.running(); ++worker.operations) {
      if (is_niced) load_.work(load_.section);
      const Clock::time_point start = Clock::now();
      const std::lock_guard guard(lock_);
      ++count_;
      if (is_niced) continue;
      worker.note_time_since(start);
      load_.work(load_.section);
    }
  }

  std::uint64_t tally() override { return count_; }

 private:
  Load load_;
  BusyNeighbour neighbour_{1};
  alignas(64) Lock lock_;
  std::uint64_t count_ = 0;
};

void add_pool_rows(std::vector<Row>& rows, const char* name, const std::vector<Contender>& pools) {
  for (const auto& [workers, period] : {std::pair{1U, 50U}, {8U, 50U}, {8U, 1'000U}}) {
    rows.push_back(
        {.name = absl::StrCat("pool/", name, "/every-", period, "us/", workers, "w"),
         .load = {.threads = workers + 1, .section = steps_for(microseconds(1)), .between = period},
         .contenders = pools,
         .goals = {{0.9}},
         .measure = Measure::kCpu,
         .length = period < 1'000 ? 1U : 6U});
  }
}

}  // namespace

void add_service_rows(std::vector<Row>& rows) {
  add_pool_rows(rows, "queue",
                {contender<IdlePoolSubject<FastQueue<Clock::rep>>>("parklot"),
                 contender<IdlePoolSubject<StdQueue<Clock::rep>>>("std"),
                 contender<IdlePoolSubject<TbbQueue<Clock::rep>>>("tbb"),
                 contender<IdlePoolSubject<MoodycamelQueue<Clock::rep>>>("moodycamel")});
  add_pool_rows(rows, "condvar",
                {contender<IdlePoolSubject<JobList<Mutex, Condvar>>>("parklot"),
                 contender<IdlePoolSubject<JobList<std::mutex, std::condition_variable>>>("std"),
                 contender<IdlePoolSubject<JobList<AbslLock, AbslCondition>>>("absl"),
                 contender<IdlePoolSubject<JobList<NsyncLock, NsyncCondition>>>("nsync")});
  rows.push_back({"service/after-one-shots",
                  {.locks = 4'096},
                  {contender<AfterOneShotsSubject<Mutex, Condvar>>("parklot"),
                   contender<AfterOneShotsSubject<std::mutex, std::condition_variable>>("std"),
                   contender<AfterOneShotsSubject<AbslLock, AbslCondition>>("absl"),
                   contender<AfterOneShotsSubject<NsyncLock, NsyncCondition>>("nsync")},
                  {{1.3}}});

  using AnyOfOurs = ConditionSubject<Mutex, CondvarAny>;
  using AnyOfStd = ConditionSubject<std::mutex, std::condition_variable_any>;
  const std::vector<Contender> any = {contender<SubjectUnder<AnyOfOurs, BusyMachine>>("parklot"),
                                      contender<SubjectUnder<AnyOfStd, BusyMachine>>("std")};
  rows.push_back({.name = "service/any-ping-pong",
                  .load = {.loop = Loop::kPingPong, .threads = 2},
                  .contenders = any,
                  .goals = {{1}},
                  .length = 4});
  rows.push_back({.name = "service/any-broadcast",
                  .load = {.loop = Loop::kBroadcast, .threads = 5},
                  .contenders = any,
                  .goals = {{1}},
                  .length = 4});
  rows.push_back({.name = "service/niced-waiter",
                  .load = {.threads = 2, .section = steps_for(microseconds(1'000))},
                  .contenders = {contender<NicedWaiterSubject<Mutex>>("parklot"),
                                 contender<NicedWaiterSubject<std::mutex>>("std")},
                  .goals = {{1}},
                  .measure = Measure::kWorstWait,
                  .length = 10});
}

}  // namespace parklot::bench
