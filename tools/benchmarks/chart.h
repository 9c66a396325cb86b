// Draws the headline ratios as an SVG bar chart.
#ifndef PARKLOT_TOOLS_BENCHMARKS_CHART_H_
#define PARKLOT_TOOLS_BENCHMARKS_CHART_H_

#include <map>
#include <string>

namespace parklot::bench {

// `ratios` has each row's ratio to its best peer, by the row's name. Headline rows that are not in
// it are left out.
std::string chart_of(const std::map<std::string, double>& ratios);

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_CHART_H_
