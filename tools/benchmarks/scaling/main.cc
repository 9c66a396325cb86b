// Runs the simulator's loads on real threads. Run it through tools/bench --scaling.
#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <iostream>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "parklot/primitives/mutex.h"
#include "tools/benchmarks/machine.h"
#include "tools/benchmarks/scaling/costs.h"
#include "tools/benchmarks/scaling/curves.h"
#include "tools/benchmarks/scaling/subjects.h"
#include "tools/benchmarks/trial.h"

ABSL_FLAG(std::string, curves, "", "Measure the chart's curves, and write them to this JSON file");
ABSL_FLAG(bool, calibration, false, "Print what the simulator is checked against");

namespace parklot::scaling {

void pause_on(const void* /*address*/) { internal::cpu_relax(); }

namespace {

constexpr const char* kUsage = "usage: tools/bench --scaling [--chart=FILE.svg | --calibration]";
constexpr std::size_t kRounds = 7;
constexpr std::chrono::milliseconds kTrial{40};

struct WrongCount : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Those that the process may use, so that `taskset` chooses the machine's size.
std::uint32_t cpu_count() {
  const auto cpus = static_cast<std::uint32_t>(bench::usable_cpus().size());
  if (cpus < 2) throw std::runtime_error("this needs at least two CPUs");
  return cpus;
}

// The median rate of each contender, over rounds in which they take turns to go first.
std::vector<double> race(const std::vector<Contender>& contenders, Load load, std::size_t rounds) {
  load.section = bench::steps_for(std::chrono::nanoseconds(load.section));
  load.between = bench::steps_for(std::chrono::nanoseconds(load.between));
  load.work = work_in_order;
  std::vector<std::vector<double>> rates(contenders.size());
  for (std::size_t turn = 0; turn < rounds * contenders.size(); ++turn) {
    const std::size_t who = (turn + turn / contenders.size()) % contenders.size();
    const bench::Outcome outcome = bench::run_trial(contenders[who], load, kTrial, false);
    if (!outcome.tally_agrees) throw WrongCount(contenders[who].name + " counted wrongly");
    rates[who].push_back(static_cast<double>(outcome.operations) / outcome.seconds / 1e6);
  }
  std::vector<double> medians(rates.size());
  std::ranges::transform(rates, medians.begin(), median);
  return medians;
}

void measure_curves(const std::string& path) {
  std::vector<Panel> panels = panels_up_to(cpu_count());
  for (Panel& panel : panels) {
    std::vector<Contender> contenders;
    contenders.reserve(panel.curves.size());
    for (const Curve& curve : panel.curves) contenders.push_back(curve.contender);
    for (const std::uint32_t cpus : panel.cpus) {
      panel.load.threads = cpus;
      const std::vector<double> rates = race(contenders, panel.load, kRounds);
      for (std::size_t i = 0; i < rates.size(); ++i) panel.curves[i].rates.push_back(rates[i]);
    }
    std::cout << tables_of({panel}) << std::flush;
  }
  write_curves(path, panels, "Measured on real threads",
               absl::StrCat("Machine: ", bench::describe_machine(), "\nMedians of ", kRounds,
                            " interleaved trials of ", kTrial.count(),
                            " ms. The system places the threads"));
}

// Prints the file that the simulator is calibrated against.
void calibrate() {
  if (cpu_count() != 2) throw std::runtime_error("calibrate on two CPUs, as with taskset -c 0,1");
  std::cout << "# From tools/bench --scaling --calibration, on: " << bench::describe_machine()
            << "\n# Costs in ns: see tools/benchmarks/scaling/costs.h\n";
  // The host of a virtual machine may move its CPUs, so measure the costs throughout.
  std::vector<Costs> samples;
  std::string ratios;
  for (const auto& [name, load] : kCalibrationLoads) {
    samples.push_back(measure_costs());
    const std::vector<double> rates =
        race({contender<Locking<Ours<Mutex>>>("Mutex"), contender<Locking<FutexMutex>>("futex")},
             load, 3 * kRounds);
    absl::StrAppendFormat(&ratios, "%s %.3f  # %.4g and %.4g million a second\n", name,
                          rates[0] / rates[1], rates[0], rates[1]);
  }
  for (const auto& [name, cost] : kCostNames) {
    std::ranges::sort(samples, {}, cost);
    std::cout << absl::StrFormat("%s %.5g\n", name, samples[samples.size() / 2].*cost);
  }
  std::cout << "# The rate of Mutex over that of the futex mutex\n" << ratios;
}

void run(const std::vector<char*>& arguments) {
  const std::string curves = absl::GetFlag(FLAGS_curves);
  const bool calibrates = absl::GetFlag(FLAGS_calibration);
  if (arguments.size() > 1 || calibrates != curves.empty()) throw std::invalid_argument(kUsage);
  calibrates ? calibrate() : measure_curves(curves);
}

}  // namespace
}  // namespace parklot::scaling

int main(int argc, char** argv) {
  try {
    parklot::scaling::run(absl::ParseCommandLine(argc, argv));
  } catch (const std::exception& error) {
    std::cerr << "bench: " << error.what() << "\n";
    return dynamic_cast<const parklot::scaling::WrongCount*>(&error) != nullptr ? 1 : 2;
  }
}
