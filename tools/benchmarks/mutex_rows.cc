#include <oneapi/tbb/mutex.h>

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "tools/benchmarks/mutex_loops.h"
#include "tools/benchmarks/peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

using std::chrono::nanoseconds;

class ProfiledSubject : public LockSubject<Mutex> {
 public:
  explicit ProfiledSubject(const Load& load) : LockSubject(load) { start_contention_profile(); }
  ProfiledSubject(const ProfiledSubject&) = delete;
  ProfiledSubject& operator=(const ProfiledSubject&) = delete;
  ~ProfiledSubject() override { stop_contention_profile(); }
};

// What the contention profile costs while it runs.
void add_profile_rows(std::vector<Row>& rows) {
  for (const int section : {0, 20, 200, 2'000}) {
    for (const std::uint32_t threads : {2U, 8U}) {
      const std::uint32_t steps = steps_for(nanoseconds(section));
      rows.push_back({absl::StrCat("profile/", section, "ns/", threads, "t"),
                      {.threads = threads, .section = steps, .between = steps},
                      {contender<ProfiledSubject>("on"), contender<LockSubject<Mutex>>("off")},
                      {{0.95}}});
    }
  }
}

void add_lock_rows(std::vector<Row>& rows) {
  const std::vector<Contender> locks = {
      contender<LockSubject<Mutex>>("parklot"),  contender<LockSubject<std::mutex>>("std"),
      contender<LockSubject<AbslLock>>("absl"),  contender<LockSubject<NsyncLock>>("nsync"),
      contender<LockSubject<tbb::mutex>>("tbb"), rust_contender()};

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
                    {{1.2}, {2.0, "std"}}});
  }

  struct Shape {
    const char* name;
    std::uint32_t locks;
    std::uint32_t work_per_section;
  };
  for (const Shape shape : {Shape{"busy", 1, 1}, {"calm", 1, 5}, {"10000", 10'000, 1}}) {
    for (const int section : {20, 200, 2'000, 10'000}) {
      for (const std::uint32_t threads : thread_counts({2, 8, 64})) {
        const std::uint32_t steps = steps_for(nanoseconds(section));
        rows.push_back(
            {.name = absl::StrCat("mutex/", shape.name, "/", section, "ns/", threads, "t"),
             .load = {.threads = threads,
                      .locks = shape.locks,
                      .section = steps,
                      .between = steps * shape.work_per_section},
             .contenders = locks,
             .goals = {{0.97}},
             .cpu_limit = 1.25});
      }
    }
  }

  rows.push_back(
      {.name = "mutex/worst-wait",
       .load = {.loop = Loop::kLockWait, .threads = 2, .section = steps_for(nanoseconds(50'000))},
       .contenders = locks,
       .goals = {{2.0}},
       .measures_wait = true});
}

// oneTBB has no condition variable.
void add_condition_rows(std::vector<Row>& rows) {
  const std::vector<Contender> conditions = {
      contender<ConditionSubject<Mutex, Condvar>>("parklot"),
      contender<ConditionSubject<std::mutex, std::condition_variable>>("std"),
      contender<ConditionSubject<AbslLock, AbslCondition>>("absl"),
      contender<ConditionSubject<NsyncLock, NsyncCondition>>("nsync"), rust_contender()};
  rows.push_back({"condvar/ping-pong", {.loop = Loop::kPingPong, .threads = 2}, conditions, {{3}}});
  for (const std::uint32_t waiters : {8U, 64U}) {
    rows.push_back({absl::StrCat("condvar/broadcast/", waiters),
                    {.loop = Loop::kBroadcast, .threads = waiters + 1},
                    conditions,
                    {{1.2}}});
  }
  rows.push_back({"condvar/idle-notify", {.loop = Loop::kIdleNotify}, conditions});
}

}  // namespace

void add_mutex_rows(std::vector<Row>& rows) {
  add_lock_rows(rows);
  add_profile_rows(rows);
  add_condition_rows(rows);
  rows.push_back({"once/finished",
                  {.loop = Loop::kDoneOnce},
                  {contender<OnceSubject<Once>>("parklot"), contender<OnceSubject<StdOnce>>("std"),
                   contender<OnceSubject<AbslOnce>>("absl"),
                   contender<OnceSubject<NsyncOnce>>("nsync"), rust_contender()}});
}

}  // namespace parklot::bench
