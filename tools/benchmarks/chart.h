// Draws the headline ratios as an SVG bar chart.
#ifndef PARKLOT_TOOLS_BENCHMARKS_CHART_H_
#define PARKLOT_TOOLS_BENCHMARKS_CHART_H_

#include <map>
#include <string>
#include <vector>

namespace parklot::bench {

// How many times better parklot was than one other contender of a row.
struct Comparison {
  std::string name;
  double ratio = 0;
  // A guest is shown, and never counts as the best peer.
  bool is_guest = false;
};

// The comparisons of each row, by the row's name. A row has at least one that is not a guest.
using Comparisons = std::map<std::string, std::vector<Comparison>>;

// Headline rows that are not in `rows` are left out. `machine` says where they were measured.
std::string chart_of(const Comparisons& rows, const std::string& machine);

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_CHART_H_
