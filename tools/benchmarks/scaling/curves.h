// Throughput against the number of CPUs: the loads of the chart, and their results.
#ifndef PARKLOT_TOOLS_BENCHMARKS_SCALING_CURVES_H_
#define PARKLOT_TOOLS_BENCHMARKS_SCALING_CURVES_H_

#include <cstdint>
#include <string>
#include <vector>

#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::scaling {

struct Curve {
  bench::Contender contender;
  bool is_ours = false;
  // Million operations a second, with one thread on each CPU, for each of the Panel's `cpus`.
  std::vector<double> rates{};
};

struct Panel {
  std::string title;
  bench::Load load;
  std::vector<Curve> curves;
  std::vector<std::uint32_t> cpus{};
};

// The chart's panels for a machine of that size, without their rates.
std::vector<Panel> panels_up_to(std::uint32_t most_cpus);

// Markdown tables.
std::string tables_of(const std::vector<Panel>& panels);

// Writes the rates in Google Benchmark's JSON, from which report/charts.py draws the chart, with
// the lines of `notes` in small print. Throws if it cannot.
void write_curves(const std::string& path, const std::vector<Panel>& panels,
                  const std::string& title, const std::string& notes);

}  // namespace parklot::scaling

#endif  // PARKLOT_TOOLS_BENCHMARKS_SCALING_CURVES_H_
