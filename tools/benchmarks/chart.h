// Draws the headline ratios as an SVG bar chart.
#ifndef PARKLOT_TOOLS_BENCHMARKS_CHART_H_
#define PARKLOT_TOOLS_BENCHMARKS_CHART_H_

#include <string>
#include <vector>

#include "tools/benchmarks/results.h"

namespace parklot::bench {

// Each bar is the lowest ratio of any run. Headline rows that are not in `runs` are left out.
// `machine` says where they were measured.
std::string chart_of(const std::vector<Run>& runs, const std::string& machine);

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_CHART_H_
