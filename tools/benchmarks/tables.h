// Prints results as the Markdown tables of docs/performance.md.
#ifndef PARKLOT_TOOLS_BENCHMARKS_TABLES_H_
#define PARKLOT_TOOLS_BENCHMARKS_TABLES_H_

#include <cstddef>
#include <string>
#include <vector>

#include "tools/benchmarks/results.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {

class Tables {
 public:
  // Prints the legend. With `shows_goals`, a last column says whether each row met its goals.
  explicit Tables(bool shows_goals);

  // One line, from the same row of one run or of several. It begins a new table if need be.
  void print_row(const std::vector<Result>& runs, const std::vector<Goal>& goals);

  // For each run, a line that sums up its random loads and one for its containers. Then the count
  // of rows that met their goals.
  void finish(const std::vector<Run>& runs) const;

 private:
  std::string judge(const std::vector<Result>& runs, const std::vector<Goal>& goals);

  bool shows_goals_;
  std::string heading_;
  std::size_t met_ = 0;
  std::size_t missed_ = 0;
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_TABLES_H_
