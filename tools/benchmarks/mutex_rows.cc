#include <oneapi/tbb/mutex.h>

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "tools/benchmarks/conda_peers.h"
#include "tools/benchmarks/draw.h"
#include "tools/benchmarks/mutex_loops.h"
#include "tools/benchmarks/peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

using std::chrono::nanoseconds;

template <void (*Start)() noexcept, void (*Stop)() noexcept>
class ProfiledSubject : public LockSubject<Mutex> {
 public:
  explicit ProfiledSubject(const Load& load) : LockSubject(load) { Start(); }
  ProfiledSubject(const ProfiledSubject&) = delete;
  ProfiledSubject& operator=(const ProfiledSubject&) = delete;
  ~ProfiledSubject() override { Stop(); }
};

// What a profile costs while it runs.
template <typename Profiled>
void add_profile_rows(std::vector<Row>& rows, const char* name) {
  for (const auto& [section, threads] : {std::pair{0, 64U}, {20, 2U}, {200, 8U}}) {
    const std::uint32_t steps = steps_for(nanoseconds(section));
    rows.push_back({absl::StrCat("profile/", name, "/", section, "ns/", threads, "t"),
                    {.threads = threads, .section = steps, .between = steps},
                    {contender<Profiled>("on"), contender<LockSubject<Mutex>>("off")},
                    {{0.95}}});
  }
}

std::vector<Contender> all_locks() {
  return joined(
      {contender<LockSubject<Mutex>>("parklot"), contender<LockSubject<std::mutex>>("std"),
       contender<LockSubject<AbslLock>>("absl"), contender<LockSubject<NsyncLock>>("nsync"),
       contender<LockSubject<tbb::mutex>>("tbb"), rust_contender()},
      conda_peers().locks);
}

void add_lock_rows(std::vector<Row>& rows) {
  const std::vector<Contender> locks = all_locks();
  rows.push_back({.name = "mutex/never-threaded",
                  .load = {},
                  .contenders = locks,
                  .goals = {{1.0, "std"}},
                  .on_main_thread = true});
  rows.push_back({"mutex/uncontended", {}, locks, {{1.6}}});
  for (const std::uint32_t threads : thread_counts({2, 8, 64})) {
    rows.push_back({absl::StrCat("mutex/tiny/", threads, "t"),
                    {.threads = threads},
                    locks,
                    {{threads == 2 ? 1.5 : 1.0}}});
  }

  const auto add_work = [&](const char* name, std::uint32_t count, std::uint32_t work_per_section,
                            int section, std::uint32_t threads) {
    const std::uint32_t steps = steps_for(nanoseconds(section));
    rows.push_back({absl::StrCat("mutex/", name, "/", section, "ns/", threads, "t"),
                    {.threads = threads,
                     .locks = count,
                     .section = steps,
                     .between = steps * work_per_section},
                    locks,
                    {{0.97}}});
  };
  for (const std::uint32_t threads : thread_counts({2, 8})) {
    add_work("busy", 1, 1, 20, threads);
    add_work("calm", 1, 5, 20, threads);
    add_work("busy", 1, 1, 200, threads);
    add_work("busy", 1, 1, 10'000, threads);
  }
  add_work("10000", 10'000, 1, 20, 8);
}

void add_latency_rows(std::vector<Row>& rows) {
  // One thread locks once, or 12 times, every 50 us. The other relocks after 30 steps on average.
  for (const auto& [burst, goal] : {std::pair{1U, 0.5}, {12U, 1.0}}) {
    rows.push_back({.name = absl::StrCat("mutex/burst-of-", burst, "/30-out"),
                    .load = {.loop = Loop::kBurst,
                             .threads = 2,
                             .section = 30,
                             .between = 30,
                             .burst = burst,
                             .rest = steps_for(nanoseconds(50'000))},
                    .contenders = all_locks(),
                    .goals = {{goal}, {.ratio = 0.8, .measure = Measure::kRate}},
                    .measure = Measure::kP99});
  }
  rows.push_back(
      {.name = "mutex/worst-wait",
       .load = {.loop = Loop::kLockWait, .threads = 2, .section = steps_for(nanoseconds(50'000))},
       .contenders = all_locks(),
       .goals = {{1.0}},
       .measure = Measure::kWorstWait,
       .length = 4});
}

// oneTBB has no condition variable.
void add_condition_rows(std::vector<Row>& rows) {
  const std::vector<Contender> conditions =
      joined({contender<ConditionSubject<Mutex, Condvar>>("parklot"),
              contender<ConditionSubject<std::mutex, std::condition_variable>>("std"),
              contender<ConditionSubject<AbslLock, AbslCondition>>("absl"),
              contender<ConditionSubject<NsyncLock, NsyncCondition>>("nsync"), rust_contender()},
             conda_peers().conditions);
  rows.push_back(
      {"condvar/ping-pong", {.loop = Loop::kPingPong, .threads = 2}, conditions, {{10}}});
  for (const std::uint32_t waiters : {8U, 64U}) {
    rows.push_back({absl::StrCat("condvar/broadcast/", waiters),
                    {.loop = Loop::kBroadcast, .threads = waiters + 1},
                    conditions,
                    {{1.2}}});
  }
  rows.push_back({"condvar/idle-notify", {.loop = Loop::kIdleNotify}, conditions});
  rows.push_back({.name = "condvar/rendezvous/48",
                  .load = {.threads = 48},
                  .contenders = joined(
                      {contender<RendezvousSubject<Mutex, Condvar>>("parklot"),
                       contender<RendezvousSubject<std::mutex, std::condition_variable>>("std"),
                       contender<RendezvousSubject<AbslLock, AbslCondition>>("absl"),
                       contender<RendezvousSubject<NsyncLock, NsyncCondition>>("nsync")},
                      conda_peers().rendezvous),
                  .goals = {{1.0}},
                  .length = 2});
}

}  // namespace

void add_random_rows(std::vector<Row>& rows, std::uint32_t seed) {
  std::mt19937 engine(seed);
  for (int number = 1; number <= 20; ++number) {
    Load load{.threads = draw(engine, 2, 32), .locks = draw(engine, 1, 4)};
    load.section = draw(engine, 10, 3'000);
    load.between = draw(engine, 0.5 * load.section, 8.0 * load.section);
    rows.push_back({absl::StrCat(kRandomRows, number, "/", load.section, "-in-", load.between,
                                 "-out/", load.locks, "-locks/", load.threads, "t"),
                    load,
                    all_locks(),
                    {{0.93}}});
  }
}

void add_mutex_rows(std::vector<Row>& rows) {
  add_lock_rows(rows);
  add_latency_rows(rows);
  add_profile_rows<ProfiledSubject<start_contention_profile, stop_contention_profile>>(rows,
                                                                                       "waiters");
  add_profile_rows<ProfiledSubject<start_holder_profile, stop_holder_profile>>(rows, "holders");
  add_condition_rows(rows);
  rows.push_back({"once/finished",
                  {.loop = Loop::kDoneOnce},
                  {contender<OnceSubject<Once>>("parklot"), contender<OnceSubject<StdOnce>>("std"),
                   contender<OnceSubject<AbslOnce>>("absl"),
                   contender<OnceSubject<NsyncOnce>>("nsync"), rust_contender()}});
}

}  // namespace parklot::bench
