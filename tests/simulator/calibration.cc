#include "parklot/tests/simulator/calibration.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <iostream>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_format.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/simulator/profiles.h"
#include "parklot/tests/simulator/trial.h"
#include "tools/benchmarks/scaling/costs.h"
#include "tools/benchmarks/scaling/subjects.h"
#include "tools/benchmarks/scaling/textbook_locks.h"

namespace parklot::simulator {
namespace {

using namespace scaling;
using Rates = std::vector<double>;

constexpr double kMostError = 0.3;

// Each line of the file is a name and a number, or a comment.
double measurement(const std::string& path, const std::string& wanted) {
  std::ifstream file(path);
  if (!file) throw std::runtime_error("cannot read " + path);
  for (std::string line; std::getline(file, line);) {
    std::string name;
    double value = 0;
    if (std::istringstream(line) >> name >> value && name == wanted && value >= 0) return value;
  }
  throw std::runtime_error(path + " has no number for " + wanted);
}

void print_row(const std::string& name, const Rates& figures) {
  std::cout << "| " << name << " |";
  for (const double figure : figures) std::cout << absl::StrFormat(" %.3g |", figure);
  std::cout << "\n";
}

Rates rates_of(const std::vector<Trial>& trials) {
  Rates rates;
  for (const Outcome& outcome : run_trials(trials)) rates.push_back(outcome.rate);
  return rates;
}

// LiTL's radiosity_ll on sockets of 12 cores. It is a whole program, so only its order and its
// trends can be compared. Its sections' length is not published, and was chosen here so that the
// spin locks fall by about as much as they do there.
void compare_with_litl(Verdicts& verdicts) {
  std::cout << "\n| million a second, by sockets of 12 CPUs | 1 | 2 | 4 |\n|---|--:|--:|--:|\n";
  const auto simulate = [](const Contender& lock) {
    std::vector<Trial> trials;
    for (const std::uint32_t sockets : {1U, 2U, 4U}) {
      const Load load{.threads = 12 * sockets, .section = 1500, .between = 1500};
      trials.push_back({{kOlderServer, load.threads, sockets}, lock, load, 20 * kMilli});
    }
    Rates rates = rates_of(trials);
    print_row(lock.name, rates);
    return rates;
  };
  const Rates tas = simulate(contender<Locking<TestAndSetLock>>("test-and-set"));
  const Rates ttas = simulate(contender<Locking<TestAndTestAndSetLock>>("test-and-test-and-set"));
  const Rates mcs = simulate(contender<Locking<McsLock>>("MCS"));
  const Rates futex = simulate(contender<Locking<FutexMutex>>("futex mutex"));
  std::cout << "\n";
  verdicts.expect(mcs[0] > ttas[0] && ttas[0] > tas[0] && mcs[0] > futex[0],
                  "on one socket MCS leads, and test-and-test-and-set beats test-and-set");
  for (const std::size_t i : {1U, 2U}) {
    verdicts.expect(mcs[i] > futex[i] && futex[i] > ttas[i] && ttas[i] > tas[i],
                    absl::StrFormat("on %d sockets the order is MCS, futex mutex, "
                                    "test-and-test-and-set, test-and-set",
                                    2 * i));
  }
  const auto falls = [](const Rates& rates) { return rates[0] > rates[1] && rates[1] > rates[2]; };
  verdicts.expect(falls(tas) && falls(ttas) && tas[2] / tas[0] < ttas[2] / ttas[0],
                  "both spin locks fall with each size, and test-and-set further");
  const auto is_level = [](const Rates& rates) { return std::abs(rates[2] / rates[1] - 1) < 0.25; };
  verdicts.expect(is_level(mcs) && is_level(futex),
                  "MCS and the futex mutex change by under a quarter from 2 sockets to 4");
}

// Prints both rows, and returns the simulated figures. Each must be within a factor of two.
Rates compare_row(const std::string& name, const Rates& simulated, const Rates& published,
                  bool& is_close) {
  print_row(name + ", simulated", simulated);
  print_row(name + ", published", published);
  for (std::size_t i = 0; i < published.size(); ++i) {
    is_close = is_close && std::abs(std::log2(simulated[i] / published[i])) < 1;
  }
  return simulated;
}

// folly's SmallLocksBenchmark: 56 threads on two sockets, over several locks. One thread alone
// takes 0.7 us for its 100 steps inside and 1,000 outside.
void compare_with_folly_mutexes(Verdicts& verdicts) {
  std::cout << "\n| us an iteration, by threads on a lock | 1 | 2 | 4 | 8 | 16 | 56 |\n"
               "|---|--:|--:|--:|--:|--:|--:|\n";
  const auto simulate = [](const Contender& lock) {
    constexpr std::uint32_t kThreads = 56;
    std::vector<Trial> trials;
    for (const std::uint32_t sharing : {1U, 2U, 4U, 8U, 16U, 56U}) {
      const Load load{
          .threads = kThreads, .locks = kThreads / sharing, .section = 62, .between = 620};
      trials.push_back({{kOlderServer, kThreads, 2}, lock, load, 2 * kMilli});
    }
    Rates times = rates_of(trials);
    for (double& time : times) time = kThreads / time;
    return times;
  };
  bool is_close = true;
  const Rates futex =
      compare_row("futex mutex", simulate(contender<Locking<FutexMutex, Data::kApart>>("futex")),
                  {0.90, 1.27, 2.40, 4.85, 11.4, 32.1}, is_close);
  const Rates queue =
      compare_row("queue lock", simulate(contender<Locking<McsLock, Data::kApart>>("MCS")),
                  {0.70, 0.94, 1.90, 2.99, 6.84, 17.8}, is_close);
  std::cout << "\n";
  verdicts.expect(is_close, "each simulated time is within a factor of two of the published one");
  verdicts.expect(std::ranges::equal(queue, futex,
                                     [](double ours, double other) { return ours < 1.01 * other; }),
                  "the queue lock is never the slower");
}

// folly's SharedMutexTest, in which pthread_rwlock counts its readers.
void compare_with_folly_readers(Verdicts& verdicts) {
  std::cout << "\n| million reads a second, by threads | 2 | 8 | 16 |\n|---|--:|--:|--:|\n";
  const Contender lock = contender<ReadingAndWriting<CountingLock<FutexMutex>>>("counting lock");
  std::vector<Trial> trials;
  for (const std::uint32_t threads : {1U, 2U, 8U, 16U}) {
    // One thread alone took 38 ns for a read.
    const Load load{.threads = threads, .section = 13, .between = 13};
    trials.push_back({{kOlderServer, threads, std::min(threads, 2U)}, lock, load, kMilli});
  }
  const Rates rates = rates_of(trials);
  bool is_close = true;
  compare_row(lock.name, {rates.begin() + 1, rates.end()}, {7.6, 4.4, 5.0}, is_close);
  std::cout << "\n";
  verdicts.expect(is_close, "each simulated rate is within a factor of two of the published one");
  verdicts.expect(rates[1] < rates[0] / 2 && rates[3] < rates[0] / 2,
                  "two or more readers together do under half as much as one alone");
}

}  // namespace

double compare_with_measured(const std::string& path, Verdicts& verdicts) {
  Machine machine{.costs = {}, .cpus = 2};
  for (const auto& [name, cost] : kCostNames) machine.costs.*cost = measurement(path, name);
  std::vector<Trial> trials;
  for (const auto& [name, load] : kCalibrationLoads) {
    trials.push_back({machine, contender<Locking<Ours<Mutex>>>("Mutex"), load, 40 * kMilli});
    trials.push_back({machine, contender<Locking<FutexMutex>>("futex mutex"), load, 40 * kMilli});
  }
  const std::vector<Outcome> outcomes = run_trials(trials);
  std::cout << "\n## Against two real CPUs\n\n"
               "| Load | Mutex | futex mutex | simulated ratio | measured ratio | error, % |\n"
               "|---|--:|--:|--:|--:|--:|\n";
  double worst = 0;
  for (std::size_t i = 0; i < kCalibrationLoads.size(); ++i) {
    const char* name = kCalibrationLoads.at(i).first;
    const double ours = outcomes[2 * i].rate;
    const double futex = outcomes[2 * i + 1].rate;
    const double measured = measurement(path, name);
    const double error = std::abs(ours / futex / measured - 1);
    worst = std::max(worst, error);
    std::cout << absl::StrFormat("| %s | %.3g | %.3g | %.2f | %.2f | %s |\n", name, ours, futex,
                                 ours / futex, measured,
                                 verdicts.at_most(100 * kMostError, 100 * error));
  }
  std::cout << "\n";
  verdicts.expect(run_trials(trials) == outcomes, "a second run gives the very same figures");
  return worst;
}

void compare_with_published(Verdicts& verdicts) {
  std::cout << "\n## Against published figures\n";
  compare_with_litl(verdicts);
  compare_with_folly_mutexes(verdicts);
  compare_with_folly_readers(verdicts);
}

}  // namespace parklot::simulator
