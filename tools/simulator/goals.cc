#include "parklot/tools/simulator/goals.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <iostream>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tools/simulator/special_loads.h"
#include "parklot/tools/simulator/trial.h"
#include "tools/benchmarks/scaling/subjects.h"
#include "tools/benchmarks/scaling/textbook_locks.h"

namespace parklot::simulator {
namespace {

using namespace scaling;
using Cells = std::vector<std::string>;

// A Setting at one size.
struct Place {
  Setting setting;
  std::uint32_t cpus;

  [[nodiscard]] std::uint32_t threads() const { return cpus * setting.threads_per_cpu; }
  [[nodiscard]] Place with(std::uint32_t other_cpus) const { return {setting, other_cpus}; }

  [[nodiscard]] Trial trial(const Contender& contender, Load load, Time length) const {
    load.threads = threads();
    return {{setting.costs, cpus, setting.sockets}, contender, load, length};
  }

  // The outcome of each contender under the same load.
  [[nodiscard]] std::vector<Outcome> race(const std::vector<Contender>& contenders,
                                          const Load& load, Time length) const {
    std::vector<Trial> trials;
    trials.reserve(contenders.size());
    for (const Contender& each : contenders) trials.push_back(trial(each, load, length));
    return run_trials(trials);
  }
};

std::string figure(double value) { return absl::StrFormat("%.4g", value); }

std::string name_of(const Load& load) {
  return absl::StrCat(load.section, " ns in, ", load.between, " out");
}

void begin_table(const char* title, const Cells& columns) {
  std::cout << "\n## " << title << "\n\n| Load | Sockets | CPUs | Threads | "
            << absl::StrJoin(columns, " | ") << " |\n|---|--:|--:|--:|"
            << absl::StrJoin(Cells(columns.size(), "--:|"), "") << "\n";
}

// Prints a row for each place, with the cells that `Cells check(Place)` returns.
template <typename Check>
void add_rows(const Scope& scope, const std::string& load, Check check) {
  for (const Setting& setting : scope.settings) {
    for (const std::uint32_t cpus : scope.sizes) {
      const Place place{setting, cpus};
      std::cout << absl::StrFormat("| %s | %d | %d | %d | %s |\n", load, setting.sockets, cpus,
                                   place.threads(), absl::StrJoin(check(place), " | "))
                << std::flush;
    }
  }
}

// The index of the fastest outcome after the first, which is parklot's.
std::size_t best_peer(const std::vector<Outcome>& outcomes) {
  const auto best =
      std::ranges::max_element(outcomes.begin() + 1, outcomes.end(), {}, &Outcome::rate);
  return static_cast<std::size_t>(best - outcomes.begin());
}

void check_saturated(const Scope& scope, Verdicts& verdicts) {
  begin_table("One saturated Mutex",
              {"million a second", "over 8 CPUs (0.8)", "over the futex mutex (1)",
               "CPUs spinning (4)", "longest wait, ms for 100 threads (3)"});
  const Contender ours = contender<Locking<Ours<Mutex>>>("Mutex");
  for (const Load& load : {Load{.section = 20}, Load{.section = 500}}) {
    add_rows(scope, name_of(load), [&](const Place& place) -> Cells {
      // At least five times the longest wait that is allowed.
      const Time length = std::max(20.0, 0.15 * place.threads()) * kMilli;
      const std::vector<Outcome> of = run_trials(
          {place.trial(ours, load, length), place.with(8).trial(ours, load, 20 * kMilli),
           place.trial(contender<Locking<FutexMutex>>("futex mutex"), load, 5 * kMilli)});
      return {figure(of[0].rate), verdicts.at_least(0.8, of[0].rate / of[1].rate),
              verdicts.at_least(1, of[0].rate / of[2].rate),
              verdicts.at_most(4, of[0].spinning_cpus),
              verdicts.at_most(3, of[0].longest_wait / kMilli * 100 / place.threads())};
    });
  }
}

void check_work(const Scope& scope, Verdicts& verdicts) {
  begin_table("A Mutex with work between sections",
              {"million a second", "CPUs spinning", "best textbook lock", "over that (0.9)"});
  const std::vector<Contender> locks = {
      contender<Locking<Ours<Mutex>>>("Mutex"), contender<Locking<McsLock>>("MCS"),
      contender<Locking<FutexMutex>>("futex mutex"),
      contender<Locking<TestAndTestAndSetLock>>("test-and-test-and-set"),
      contender<Locking<TestAndSetLock>>("test-and-set")};
  for (const Load& load :
       {Load{.section = 60, .between = 600}, Load{.section = 50, .between = 3000},
        Load{.section = 200, .between = 10'000}, Load{.section = 2000, .between = 100'000}}) {
    add_rows(scope, name_of(load), [&](const Place& place) -> Cells {
      const std::vector<Outcome> of = place.race(locks, load, 10 * kMilli);
      const std::size_t best = best_peer(of);
      return {figure(of[0].rate), figure(of[0].spinning_cpus), locks[best].name,
              verdicts.at_least(0.9, of[0].rate / of[best].rate)};
    });
  }
}

void check_reads(const Scope& scope, Verdicts& verdicts) {
  constexpr std::size_t kKiB = 1024;
  begin_table("Reads, as a share of linear (0.9), by the size of a stack",
              {"million a second", "64 KiB", "256 KiB", "1 MiB", "8 MiB", "10 MiB"});
  const Load load{.section = 50, .between = 50};
  for (const Contender& lock :
       {contender<ReadingAndWriting<Ours<RwLock>>>("RwLock"), contender<PairReading>("PairLock")}) {
    add_rows(scope, lock.name, [&](const Place& place) {
      // With several threads a CPU, it must span some time slices.
      const Time length = place.setting.threads_per_cpu == 1 ? 0.5 * kMilli : 1.6 * kMilli;
      std::vector<Trial> trials = {Place{{place.setting.costs, 1, 1}, 1}.trial(lock, load, length)};
      for (const std::size_t stack : {64U, 256U, 1024U, 8 * 1024U, 10 * 1024U}) {
        trials.push_back(place.trial(lock, load, length));
        trials.back().stack_size = stack * kKiB;
      }
      const std::vector<Outcome> of = run_trials(trials);
      // As the second thread of each CPU starts, an RwLock may be swept once, which in so short a
      // trial costs a tenth.
      const bool may_sweep = lock.name == "RwLock" && place.threads() > 256;
      Cells cells = {figure(of.back().rate)};
      for (std::size_t i = 1; i < of.size(); ++i) {
        cells.push_back(
            verdicts.at_least(0.9, of[i].rate / of[0].rate / place.cpus, may_sweep ? 0.06 : 0));
      }
      return cells;
    });
  }
}

void check_writes(const Scope& scope, Verdicts& verdicts) {
  begin_table("An RwLock with writes",
              {"million a second", "CPUs spinning (4 and a quarter of the threads)",
               "longest wait, ms (15)", "best counting lock", "over that (1)"});
  const std::vector<Contender> locks = {
      contender<ReadingAndWriting<Ours<RwLock>>>("RwLock"),
      contender<ReadingAndWriting<CountingLock<McsLock>>>("with MCS"),
      contender<ReadingAndWriting<CountingLock<FutexMutex>>>("with futex")};
  for (Load load : {Load{.section = 50, .between = 50}, Load{.section = 1000, .between = 5000}}) {
    // With long sections the counting locks can be ahead: see docs/performance.md.
    const double slack = load.section < 1000 ? 0 : 0.15;
    for (const std::uint32_t writes : {1U, 10U, 100U}) {
      load.writes_per_thousand = writes;
      const std::string name = absl::StrCat(name_of(load), ", ", writes / 10.0, "% writes");
      add_rows(scope, name, [&](const Place& place) -> Cells {
        const std::vector<Outcome> of = place.race(locks, load, 30 * kMilli);
        const std::size_t best = best_peer(of);
        return {figure(of[0].rate),
                verdicts.at_most(4 + place.threads() / 4.0, of[0].spinning_cpus),
                verdicts.at_most(15, of[0].longest_wait / kMilli), locks[best].name,
                verdicts.at_least(1, of[0].rate / of[best].rate, slack)};
      });
    }
  }
}

void check_wakes(const Scope& scope, Verdicts& verdicts) {
  begin_table("Waking a batch", {"us until the last wake", "over that at 16 threads (4)"});
  // The threads have been waiting for long enough to be asleep.
  const Load load{.section = 2'500'000, .between = 200'000};
  constexpr Time kLength = Opening<EventGate>::kRounds * Opening<EventGate>::kRound;
  for (const Contender& gate :
       {contender<Opening<BarrierGate>>("Barrier"), contender<Opening<LatchGate>>("Latch"),
        contender<Opening<EventGate>>("Event"),
        contender<Opening<ReadersGate>>("RwLock readers")}) {
    const auto check = [&](const Place& place) -> Cells {
      const std::vector<Outcome> of =
          run_trials({place.trial(gate, load, kLength),
                      place.with(16 / place.setting.threads_per_cpu).trial(gate, load, kLength)});
      // On two crowded sockets 16 threads wake unusually fast, which raises the ratio.
      const bool is_crowded = place.setting.threads_per_cpu > 1;
      double slack = place.setting.sockets > 1 && is_crowded ? 0.3 : 0;
      // Each woken reader's unlock loads the word before it writes there: see docs/performance.md.
      if (gate.name == "RwLock readers" && place.setting.sockets > 1)
        slack = is_crowded ? 0.75 : 0.15;
      return {figure(of[0].median_time / kMicro),
              verdicts.at_most(4, of[0].median_time / of[1].median_time, slack)};
    };
    // This goal's sizes are in threads.
    for (const Setting& setting : scope.settings) {
      Scope one{{setting}, scope.sizes};
      for (std::uint32_t& size : one.sizes) size /= setting.threads_per_cpu;
      add_rows(one, gate.name, check);
    }
  }
}

void check_fences(const Scope& scope, Verdicts& verdicts) {
  begin_table(
      "Locks that are each waited on once",
      {"thousand locks a second", "fences, % of CPU time (1)", "% of the time with one running"});
  const Contender locks = contender<OneShotLocks>("Mutex");
  const Load steady{.section = 200'000, .between = 20'000, .burst = 1, .rest = 40'000};
  const Load bursts{.section = 200'000, .between = 20'000, .burst = 40, .rest = 30'000'000};
  for (const auto& row : {std::pair{"steadily", steady}, std::pair{"in bursts", bursts}}) {
    // What a fence costs on many CPUs is not known.
    for (const int fence : {2, 100}) {
      const auto check = [&](const Place& place) -> Cells {
        Trial trial = place.trial(locks, row.second, 80 * kMilli);
        trial.machine.costs.fence = fence * kMicro;
        const Outcome of = run_trials({trial})[0];
        return {figure(of.rate * 1000 / 2), verdicts.at_most(1, 100 * of.fences_of_cpu_time),
                figure(100 * of.fences_of_wall_time)};
      };
      add_rows(scope, absl::StrCat(row.first, ", fences of ", fence, " us"), check);
    }
  }
}

void check_queues(const Scope& scope, Verdicts& verdicts) {
  begin_table("Queues with half producers", {"million operations a second", "CPUs spinning (16)",
                                             "longest wait, ms (5)", "over 8 CPUs (0.5)"});
  for (const Contender& queue :
       {contender<Queueing<RingQueue<std::uint64_t>>>("RingQueue"),
        contender<Queueing<CompactRingQueue<std::uint64_t>>>("CompactRingQueue")}) {
    for (const Load& load : {Load{.between = 1}, Load{.between = 1000}}) {
      add_rows(scope, absl::StrCat(queue.name, ", ", load.between, " ns between"),
               [&](const Place& place) -> Cells {
                 const std::vector<Outcome> of =
                     run_trials({place.trial(queue, load, 10 * kMilli),
                                 place.with(8).trial(queue, load, 10 * kMilli)});
                 return {figure(of[0].rate), verdicts.at_most(16, of[0].spinning_cpus),
                         verdicts.at_most(5, of[0].longest_wait / kMilli),
                         verdicts.at_least(0.5, of[0].rate / of[1].rate)};
               });
    }
  }
}

void check_overlaps(const Scope& scope, Verdicts& verdicts) {
  begin_table("Overlapping pushes into a compact ring with room",
              {"refused, thousand a second (0)"});
  const Load load{.section = 2000};
  // A push that is preempted does cause refusals, so there is one thread for each CPU.
  Scope uncrowded = scope;
  std::erase_if(uncrowded.settings, [](const Setting& one) { return one.threads_per_cpu != 1; });
  add_rows(uncrowded, "2000 ns an item", [&](const Place& place) -> Cells {
    const Trial trial = place.trial(contender<OverlappingPushes>("RingBuffer"), load, 4 * kMilli);
    return {verdicts.at_most(0, run_trials({trial})[0].rate * 1000)};
  });
}

}  // namespace

const std::vector<Goal>& goals() {
  static const std::vector<Goal> all = {
      {"saturated", check_saturated}, {"work", check_work},        {"reads", check_reads},
      {"writes", check_writes},       {"wakes", check_wakes},      {"fences", check_fences},
      {"queues", check_queues},       {"overlaps", check_overlaps}};
  return all;
}

}  // namespace parklot::simulator
