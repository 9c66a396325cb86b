#include "tools/benchmarks/scaling/curves.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "benchmark/benchmark.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/rw_lock.h"
#include "tools/benchmarks/scaling/subjects.h"
#include "tools/benchmarks/scaling/textbook_locks.h"

namespace parklot::scaling {

std::vector<Panel> panels_up_to(std::uint32_t most_cpus) {
  const std::vector<Curve> mutexes = {{contender<Locking<Ours<Mutex>>>("Mutex"), true},
                                      {contender<Locking<FutexMutex>>("futex mutex")},
                                      {contender<Locking<McsLock>>("MCS")}};
  const Curve rw_lock{contender<ReadingAndWriting<Ours<RwLock>>>("RwLock"), true};
  const Curve spinning{contender<ReadingAndWriting<CountingLock<McsLock>>>("counting, MCS")};
  const Curve sleeping{contender<ReadingAndWriting<CountingLock<FutexMutex>>>("counting, futex")};
  std::vector<Panel> panels = {
      {"Mutex: 20 ns inside, nothing between", {.section = 20}, mutexes},
      {"Mutex: 200 ns inside, 10 µs between", {.section = 200, .between = 10'000}, mutexes},
      {"Queues: half producers, no work",
       {},
       {{contender<Queueing<RingQueue<std::uint64_t>>>("RingQueue"), true},
        {contender<Queueing<CompactRingQueue<std::uint64_t>>>("CompactRingQueue"), true}}},
      {"Reads: 50 ns inside, 50 ns between",
       {.section = 50, .between = 50},
       {rw_lock, {contender<PairReading>("PairLock"), true}, spinning}},
      {"The same with 0.1% writes",
       {.section = 50, .between = 50, .writes_per_thousand = 1},
       {rw_lock, spinning, sleeping}},
      {"The same with 10% writes",
       {.section = 50, .between = 50, .writes_per_thousand = 100},
       {rw_lock, spinning, sleeping}}};
  for (Panel& panel : panels) {
    // A queue needs a thread at each end.
    const std::uint32_t fewest = panel.title.starts_with("Queues") ? 2 : 1;
    for (std::uint32_t cpus = fewest; cpus / 2 < most_cpus; cpus *= 2) {
      panel.cpus.push_back(std::min(cpus, most_cpus));
    }
  }
  return panels;
}

std::string tables_of(const std::vector<Panel>& panels) {
  std::string text;
  for (const Panel& panel : panels) {
    absl::StrAppend(&text, "\n", panel.title, "\n\n| million a second, by CPUs |");
    std::string rule = "|---|";
    for (const std::uint32_t cpus : panel.cpus) {
      absl::StrAppend(&text, " ", cpus, " |");
      rule += "--:|";
    }
    absl::StrAppend(&text, "\n", rule, "\n");
    for (const Curve& curve : panel.curves) {
      absl::StrAppend(&text, "| ", curve.contender.name, " |");
      for (const double rate : curve.rates) absl::StrAppendFormat(&text, " %.4g |", rate);
      text += "\n";
    }
  }
  return text;
}

void write_curves(const std::string& path, const std::vector<Panel>& panels,
                  const std::string& title, const std::string& notes) {
  for (const Panel& panel : panels) {
    for (const Curve& curve : panel.curves) {
      for (std::size_t i = 0; i < panel.cpus.size(); ++i) {
        // The rate is known by now, so this benchmark only reports it.
        const auto report = [&curve, &panel, i](benchmark::State& state) {
          while (state.KeepRunning()) state.SetLabel(panel.title);
          state.counters = {
              {"cpus", panel.cpus[i]}, {"rate", curve.rates[i]}, {"ours", curve.is_ours}};
        };
        const std::string name = absl::StrCat(curve.contender.name, "/", panel.cpus[i]);
        benchmark::RegisterBenchmark(name.c_str(), report)->Iterations(1);
      }
    }
  }
  benchmark::AddCustomContext("title", title);
  benchmark::AddCustomContext("notes", notes);
  std::ofstream file(path);
  benchmark::JSONReporter json;
  json.SetOutputStream(&file);
  benchmark::RunSpecifiedBenchmarks(&json);
  if (!file.flush()) throw std::runtime_error("cannot write " + path);
}

}  // namespace parklot::scaling
