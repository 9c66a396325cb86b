// Runs parklot on simulated machines. Run it through tools/check simulate.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <iostream>
#include <set>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "parklot/tests/simulator/calibration.h"
#include "parklot/tests/simulator/goals.h"
#include "parklot/tests/simulator/profiles.h"
#include "parklot/tests/simulator/trial.h"
#include "parklot/tests/simulator/verdicts.h"
#include "tools/benchmarks/scaling/curves.h"

namespace parklot::simulator {
namespace {

constexpr const char* kCalibration = "calibration";

struct Options {
  bool is_quick = false;
  std::string measured;
  std::string chart;
  std::set<std::string_view> parts;

  [[nodiscard]] bool wants(std::string_view part) const {
    return parts.contains(part) || (parts.empty() && chart.empty());
  }
};

Options parse(const std::vector<std::string_view>& arguments) {
  std::string parts = kCalibration;
  for (const Goal& goal : goals()) absl::StrAppend(&parts, "|", goal.name);
  Options options;
  for (const std::string_view argument : arguments) {
    const std::string_view value = argument.substr(argument.find('=') + 1);
    const auto is_named = [&](const Goal& goal) { return goal.name == argument; };
    if (argument == "--quick") {
      options.is_quick = true;
    } else if (argument.starts_with("--measured=") && !value.empty()) {
      options.measured = value;
    } else if (argument.starts_with("--chart=") && !value.empty()) {
      options.chart = value;
    } else if (argument == kCalibration || std::ranges::any_of(goals(), is_named)) {
      options.parts.insert(argument);
    } else {
      throw std::invalid_argument(absl::StrCat(
          "usage: tools/check simulate [--quick] [--measured=FILE] [--chart=FILE.svg] [", parts,
          "]..."));
    }
  }
  return options;
}

Scope scope_of(const Options& options) {
  Scope scope = {.crowded = {{kServer, 1, 4, 64}, {kServer, 1, 8, 64}}};
  if (options.is_quick) {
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

void draw(const std::string& path, double worst_error) {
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
  scaling::write_chart(
      path, panels, "Simulated, not measured",
      {absl::StrFormat(
           "Two sockets at every size. A cache line moves in %.0f ns within one, and in "
           "%.0f ns between them",
           kServer.near_move, kServer.far_move),
       absl::StrFormat(
           "Calibration on two real CPUs: the ratio of Mutex to a futex mutex is off by "
           "up to %.0f%% on seven loads",
           100 * worst_error),
       "The error on more CPUs is unknown"});
}

int run(const Options& options) {
  Verdicts verdicts;
  double worst_error = 0;
  if (options.wants(kCalibration) || !options.chart.empty()) {
    worst_error = compare_with_measured(options.measured, verdicts);
    compare_with_published(verdicts);
  }
  for (const Goal& goal : goals()) {
    if (options.wants(goal.name)) goal.check(scope_of(options), verdicts);
  }
  if (!options.chart.empty()) draw(options.chart, worst_error);
  std::cout << "\nsimulate: " << verdicts.checks() - verdicts.misses() << " of "
            << verdicts.checks() << " checks passed\n";
  return verdicts.misses() == 0 ? 0 : 1;
}

}  // namespace
}  // namespace parklot::simulator

int main(int argc, char** argv) {
  try {
    return parklot::simulator::run(parklot::simulator::parse({argv + 1, argv + argc}));
  } catch (const std::exception& error) {
    std::cerr << "simulate: " << error.what() << "\n";
    return 2;
  }
}
