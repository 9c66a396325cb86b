// Runs parklot on simulated machines. Run it through tools/check simulate.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <iostream>
#include <set>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "parklot/tests/simulator/calibration.h"
#include "parklot/tests/simulator/goals.h"
#include "parklot/tests/simulator/profiles.h"
#include "parklot/tests/simulator/trial.h"
#include "parklot/tests/simulator/verdicts.h"
#include "tools/benchmarks/scaling/curves.h"

ABSL_FLAG(bool, quick, false, "Check the goals at 4, 8 and 192 CPUs only");
ABSL_FLAG(std::string, measured, "", "The measurements to calibrate against");
ABSL_FLAG(std::string, curves, "", "Simulate the chart's curves, and write them to this JSON file");

namespace parklot::simulator {
namespace {

constexpr const char* kCalibration = "calibration";

// The parts that are `named`. If none is, all of them, unless the run is for the chart.
std::set<std::string> chosen_parts(std::span<char* const> named, bool is_for_chart) {
  std::set<std::string> all = {kCalibration};
  for (const Goal& goal : goals()) all.emplace(goal.name);
  for (const char* part : named) {
    if (all.contains(part)) continue;
    throw std::invalid_argument(
        absl::StrCat("no part '", part, "'; there are: ", absl::StrJoin(all, " ")));
  }
  if (named.empty() && !is_for_chart) return all;
  return {named.begin(), named.end()};
}

Scope chosen_scope() {
  Scope scope = {.crowded = {{kServer, 1, 4, 64}, {kServer, 1, 8, 64}}};
  if (absl::GetFlag(FLAGS_quick)) {
    scope.large = {{kServer, 2, 192, 192}};
    return scope;
  }
  for (const std::uint32_t threads_per_cpu : {1U, 2U}) {
    for (const std::uint32_t sockets : {1U, 2U}) {
      for (const std::uint32_t cpus : {16U, 64U, 192U}) {
        scope.large.push_back({kServer, sockets, cpus, cpus * threads_per_cpu});
      }
    }
  }
  return scope;
}

void simulate_curves(const std::string& path, double worst_error) {
  std::vector<scaling::Panel> panels = scaling::panels_up_to(192);
  for (scaling::Panel& panel : panels) {
    for (scaling::Curve& curve : panel.curves) {
      std::vector<Trial> trials;
      for (const std::uint32_t cpus : panel.cpus) {
        panel.load.threads = cpus;
        trials.push_back(
            {{kServer, cpus, std::min(cpus, 2U)}, curve.contender, panel.load, 10 * kMilli});
      }
      for (const Outcome& outcome : run_trials(trials)) curve.rates.push_back(outcome.rate);
    }
  }
  std::cout << "\n## The chart\n" << scaling::tables_of(panels);
  scaling::write_curves(
      path, panels, "Simulated, not measured",
      absl::StrFormat("Two sockets at every size. A cache line moves in %.0f ns within one, and in "
                      "%.0f ns between them\n"
                      "Calibration on two real CPUs: the ratio of Mutex to a futex mutex is off by "
                      "up to %.0f%% on seven loads\n"
                      "The error on more CPUs is unknown",
                      kServer.near_move, kServer.far_move, 100 * worst_error));
}

// `arguments` are the program's name and what is not an option.
int run(const std::vector<char*>& arguments) {
  const std::string curves = absl::GetFlag(FLAGS_curves);
  const auto parts = chosen_parts(std::span(arguments).subspan(1), !curves.empty());
  Verdicts verdicts;
  double worst_error = 0;
  if (parts.contains(kCalibration) || !curves.empty()) {
    worst_error = compare_with_measured(absl::GetFlag(FLAGS_measured), verdicts);
    compare_with_published(verdicts);
  }
  for (const Goal& goal : goals()) {
    if (parts.contains(goal.name)) goal.check(chosen_scope(), verdicts);
  }
  if (!curves.empty()) simulate_curves(curves, worst_error);
  std::cout << "\nsimulate: " << verdicts.checks() - verdicts.misses() << " of "
            << verdicts.checks() << " checks passed\n";
  return verdicts.misses() == 0 ? 0 : 1;
}

}  // namespace
}  // namespace parklot::simulator

int main(int argc, char** argv) {
  try {
    return parklot::simulator::run(absl::ParseCommandLine(argc, argv));
  } catch (const std::exception& error) {
    std::cerr << "simulate: " << error.what() << "\n";
    return 2;
  }
}
