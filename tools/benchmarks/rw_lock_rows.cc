#include <oneapi/tbb/rw_mutex.h>

#include <chrono>
#include <cstdint>
#include <shared_mutex>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/primitives/rw_lock.h"
#include "tools/benchmarks/conda_peers.h"
#include "tools/benchmarks/peers.h"
#include "tools/benchmarks/rows.h"
#include "tools/benchmarks/rw_lock_loops.h"

namespace parklot::bench {

void add_rw_lock_rows(std::vector<Row>& rows) {
  const std::vector<Contender> locks = joined(
      {contender<RwSubject<RwLock>>("parklot"), contender<RwSubject<std::shared_mutex>>("std"),
       contender<RwSubject<AbslLock>>("absl"), contender<RwSubject<NsyncLock>>("nsync"),
       contender<RwSubject<tbb::rw_mutex>>("tbb"), rust_contender()},
      conda_peers().rw_locks);
  const auto add_mix = [&](std::uint32_t writes, std::uint32_t threads, double goal) {
    rows.push_back({absl::StrCat("rwlock/", writes / 10.0, "%-writes/", threads, "t"),
                    {.loop = Loop::kReadWrite, .threads = threads, .writes_per_thousand = writes},
                    locks,
                    {{goal}}});
  };
  add_mix(0, 1, 1);
  for (const std::uint32_t threads : thread_counts({2})) add_mix(0, threads, 2.2);
  for (const std::uint32_t threads : thread_counts({2})) add_mix(1, threads, 2.5);
  for (const std::uint32_t threads : thread_counts({2, 8})) add_mix(100, threads, 1);
  for (const std::uint32_t writes : {500U, 1000U}) {
    for (const std::uint32_t threads : thread_counts({1, 8})) add_mix(writes, threads, 1);
  }
  for (const std::uint32_t steps : {200U, 5'000U}) {
    rows.push_back({absl::StrCat("rwlock/", steps, "-steps/8t"),
                    {.loop = Loop::kReadWrite,
                     .threads = 8,
                     .section = steps,
                     .between = steps,
                     .writes_per_thousand = 100},
                    locks,
                    {{0.97}}});
  }
  rows.push_back(
      {"rwlock/10000/2t", {.loop = Loop::kReadWrite, .threads = 2, .locks = 10'000}, locks, {{1}}});
  for (const Loop loop : {Loop::kWriterWait, Loop::kReaderWait}) {
    rows.push_back(
        {.name = loop == Loop::kWriterWait ? "rwlock/writer-wait" : "rwlock/reader-wait",
         .load = {.loop = loop, .threads = 3, .section = steps_for(std::chrono::microseconds(10))},
         .contenders = locks,
         .goals = {{1}},
         .measure = Measure::kWorstWait,
         .length = 4});
  }
  rows.push_back(
      scaling_row("rwlock/two-readers", {.loop = Loop::kReadWrite, .threads = 2}, locks[0], 1.8));

  // As it is built here, folly's lock can hang when several threads both read and write.
  for (Row& row : rows) {
    const bool only_reads = row.load.loop == Loop::kReadWrite && row.load.writes_per_thousand == 0;
    if (!row.name.starts_with("rwlock/") || row.load.threads == 1 || only_reads) continue;
    std::erase_if(row.contenders, [](const Contender& one) { return one.name == "folly-shared"; });
  }
}

}  // namespace parklot::bench
