#include "parklot/tests/simulator/goals.h"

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
#include "parklot/tests/simulator/special_loads.h"
#include "parklot/tests/simulator/trial.h"
#include "tools/benchmarks/scaling/subjects.h"
#include "tools/benchmarks/scaling/textbook_locks.h"

namespace parklot::simulator {
namespace {

using namespace scaling;
using Cells = std::vector<std::string>;

// The same kind of machine, as crowded, with that many CPUs.
Place resized(const Place& place, std::uint32_t cpus) {
  return {place.costs, place.sockets, cpus, cpus * place.threads / place.cpus};
}

Trial trial_at(const Place& place, const Contender& contender, Load load, Time length) {
  load.threads = place.threads;
  return {{place.costs, place.cpus, place.sockets}, contender, load, length};
}

// The outcome of each contender under the same load.
std::vector<Outcome> race(const Place& place, const std::vector<Contender>& contenders,
                          const Load& load, Time length) {
  std::vector<Trial> trials;
  trials.reserve(contenders.size());
  for (const Contender& each : contenders) trials.push_back(trial_at(place, each, load, length));
  return run_trials(trials);
}

std::vector<Place> all_of(const Scope& scope) {
  std::vector<Place> places = scope.crowded;
  places.insert(places.end(), scope.large.begin(), scope.large.end());
  return places;
}

// The length of a trial in which every thread has several turns at a lock.
Time for_turns(const Place& place) { return std::max(20.0, 0.2 * place.threads) * kMilli; }

// The longest wait, in ms for each ten threads.
double wait_for_ten(const Place& place, const Outcome& outcome) {
  return outcome.longest_wait / kMilli * 10 / place.threads;
}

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
void add_rows(const std::vector<Place>& places, const std::string& load, Check check) {
  for (const Place& place : places) {
    std::cout << absl::StrFormat("| %s | %d | %d | %d | %s |\n", load, place.sockets, place.cpus,
                                 place.threads, absl::StrJoin(check(place), " | "))
              << std::flush;
  }
}

// The index of the fastest outcome after the first, which is parklot's.
std::size_t best_peer(const std::vector<Outcome>& outcomes) {
  const auto best =
      std::ranges::max_element(outcomes.begin() + 1, outcomes.end(), {}, &Outcome::rate);
  return static_cast<std::size_t>(best - outcomes.begin());
}

template <Data kData>
std::vector<Contender> mutexes() {
  return {contender<Locking<Ours<Mutex>, kData>>("Mutex"),
          contender<Locking<FutexMutex, kData>>("futex mutex"),
          contender<Locking<McsLock, kData>>("MCS"),
          contender<Locking<TestAndTestAndSetLock, kData>>("test-and-test-and-set"),
          contender<Locking<TestAndSetLock, kData>>("test-and-set")};
}

// Calls `check(name, locks, load)` for each load, with sections that use one cache line and eight.
template <typename Check>
void for_each_mutex_load(const std::vector<Load>& loads, Check check) {
  for (const Load& load : loads) {
    check(name_of(load) + ", 1 line", mutexes<Data::kBeside>(), load);
    check(name_of(load) + ", 8 lines", mutexes<Data::kSpread>(), load);
  }
}

void check_saturated(const Scope& scope, Verdicts& verdicts) {
  begin_table("One saturated Mutex",
              {"million a second", "over one thread alone (0.5)", "over the futex mutex (1)",
               "CPUs spinning (4)", "longest wait, ms for 10 threads (1.2)"});
  const auto rows = [&](const std::string& name, const std::vector<Contender>& locks, Load load) {
    add_rows(all_of(scope), name, [&](const Place& place) -> Cells {
      const std::vector<Outcome> of =
          run_trials({trial_at(place, locks[0], load, for_turns(place)),
                      trial_at({place.costs, 1, 1, 1}, locks[0], load, kMilli),
                      trial_at(place, locks[1], load, 5 * kMilli)});
      return {figure(of[0].rate), verdicts.at_least(0.5, of[0].rate / of[1].rate),
              verdicts.at_least(1, of[0].rate / of[2].rate),
              verdicts.at_most(4, of[0].spinning_cpus),
              verdicts.at_most(1.2, wait_for_ten(place, of[0]))};
    });
  };
  for_each_mutex_load({{.section = 20}, {.section = 500}}, rows);
}

void check_work(const Scope& scope, Verdicts& verdicts) {
  begin_table("A Mutex with work between sections",
              {"million a second", "CPUs spinning (8)", "best textbook lock", "over that (0.4)"});
  const auto rows = [&](const std::string& name, const std::vector<Contender>& locks, Load load) {
    add_rows(all_of(scope), name, [&](const Place& place) -> Cells {
      const std::vector<Outcome> of = race(place, locks, load, 10 * kMilli);
      const std::size_t best = best_peer(of);
      return {figure(of[0].rate), verdicts.at_most(8, of[0].spinning_cpus), locks[best].name,
              verdicts.at_least(0.4, of[0].rate / of[best].rate)};
    });
  };
  for_each_mutex_load({{.section = 60, .between = 600},
                       {.section = 50, .between = 3000},
                       {.section = 200, .between = 10'000},
                       {.section = 2000, .between = 100'000}},
                      rows);
}

void check_reads(const Scope& scope, Verdicts& verdicts) {
  constexpr std::size_t kKiB = 1024;
  begin_table("Reads, as a share of linear (0.9), by the size of a stack",
              {"million a second", "64 KiB", "256 KiB", "1 MiB", "8 MiB", "10 MiB"});
  const Load load{.section = 50, .between = 50};
  for (const Contender& lock :
       {contender<ReadingAndWriting<Ours<RwLock>>>("RwLock"), contender<PairReading>("PairLock")}) {
    add_rows(scope.large, lock.name, [&](const Place& place) {
      // With several threads a CPU, it must span some time slices. An RwLock may also be swept
      // once, as the second thread of each CPU starts.
      const Time length = place.threads == place.cpus ? 0.5 * kMilli : 3.2 * kMilli;
      std::vector<Trial> trials = {trial_at({place.costs, 1, 1, 1}, lock, load, length)};
      for (const std::size_t stack : {64U, 256U, 1024U, 8 * 1024U, 10 * 1024U}) {
        trials.push_back(trial_at(place, lock, load, length));
        trials.back().stack_size = stack * kKiB;
      }
      const std::vector<Outcome> of = run_trials(trials);
      Cells cells = {figure(of.back().rate)};
      for (std::size_t i = 1; i < of.size(); ++i) {
        cells.push_back(verdicts.at_least(0.9, of[i].rate / of[0].rate / place.cpus));
      }
      return cells;
    });
  }
}

// Readers seldom sleep, so on a crowded machine the longest wait is one for a CPU and not for the
// lock. It is printed there, but has no goal.
void check_writes(const Scope& scope, Verdicts& verdicts) {
  begin_table("An RwLock with writes",
              {"million a second", "CPUs spinning (4 and a quarter of the threads)",
               "longest wait, ms for 10 threads (1.5)", "best counting lock", "over that (0.33)"});
  const std::vector<Contender> locks = {
      contender<ReadingAndWriting<Ours<RwLock>>>("RwLock"),
      contender<ReadingAndWriting<CountingLock<McsLock>>>("with MCS"),
      contender<ReadingAndWriting<CountingLock<FutexMutex>>>("with futex")};
  for (Load load : {Load{.section = 50, .between = 50}, Load{.section = 1000, .between = 5000}}) {
    for (const std::uint32_t writes : {1U, 10U, 100U}) {
      load.writes_per_thousand = writes;
      const std::string name = absl::StrCat(name_of(load), ", ", writes / 10.0, "% writes");
      add_rows(all_of(scope), name, [&](const Place& place) -> Cells {
        const std::vector<Outcome> of = race(place, locks, load, 30 * kMilli);
        const std::size_t best = best_peer(of);
        return {figure(of[0].rate), verdicts.at_most(4 + place.threads / 4.0, of[0].spinning_cpus),
                place.threads > 2 * place.cpus ? figure(wait_for_ten(place, of[0]))
                                               : verdicts.at_most(1.5, wait_for_ten(place, of[0])),
                locks[best].name, verdicts.at_least(0.33, of[0].rate / of[best].rate)};
      });
    }
  }
}

void check_wakes(const Scope& scope, Verdicts& verdicts) {
  begin_table("Waking a batch", {"us until the last wake", "us for each thread (2)"});
  // The threads have been waiting for long enough to be asleep.
  const Load load{.section = 2'500'000, .between = 200'000};
  constexpr Time kLength = Opening<EventGate>::kRounds * Opening<EventGate>::kRound;
  for (const Contender& gate :
       {contender<Opening<BarrierGate>>("Barrier"), contender<Opening<LatchGate>>("Latch"),
        contender<Opening<EventGate>>("Event"),
        contender<Opening<ReadersGate>>("RwLock readers")}) {
    add_rows(scope.large, gate.name, [&](const Place& place) -> Cells {
      const double micros =
          run_trials({trial_at(place, gate, load, kLength)})[0].median_time / kMicro;
      return {figure(micros), verdicts.at_most(2, micros / place.threads)};
    });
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
        Trial trial = trial_at(place, locks, row.second, 80 * kMilli);
        trial.machine.costs.fence = fence * kMicro;
        const Outcome of = run_trials({trial})[0];
        return {figure(of.rate * 1000 / 2), verdicts.at_most(1, 100 * of.fences_of_cpu_time),
                figure(100 * of.fences_of_wall_time)};
      };
      add_rows(scope.large, absl::StrCat(row.first, ", fences of ", fence, " us"), check);
    }
  }
}

void check_queues(const Scope& scope, Verdicts& verdicts) {
  begin_table("Queues with half producers",
              {"million operations a second", "CPUs spinning",
               "longest wait, ms for 10 threads (4)", "over 8 CPUs (0.5)"});
  for (const Contender& queue :
       {contender<Queueing<RingQueue<std::uint64_t>>>("RingQueue"),
        contender<Queueing<CompactRingQueue<std::uint64_t>>>("CompactRingQueue")}) {
    for (const Load& load : {Load{.between = 1}, Load{.between = 1000}}) {
      add_rows(all_of(scope), absl::StrCat(queue.name, ", ", load.between, " ns between"),
               [&](const Place& place) -> Cells {
                 const std::vector<Outcome> of =
                     run_trials({trial_at(place, queue, load, 10 * kMilli),
                                 trial_at(resized(place, 8), queue, load, 10 * kMilli)});
                 return {figure(of[0].rate), figure(of[0].spinning_cpus),
                         verdicts.at_most(4, wait_for_ten(place, of[0])),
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
  std::vector<Place> uncrowded = scope.large;
  std::erase_if(uncrowded, [](const Place& place) { return place.threads != place.cpus; });
  add_rows(uncrowded, "2000 ns an item", [&](const Place& place) -> Cells {
    const Trial trial =
        trial_at(place, contender<OverlappingPushes>("RingBuffer"), load, 4 * kMilli);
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
