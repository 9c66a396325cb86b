// Turns the trials of a row into one line of medians and ratios.
#ifndef PARKLOT_TOOLS_BENCHMARKS_REPORT_H_
#define PARKLOT_TOOLS_BENCHMARKS_REPORT_H_

#include <cstddef>
#include <string>
#include <vector>

#include "benchmark/benchmark.h"
#include "tools/benchmarks/chart.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {

// Prints Markdown tables. Trials must arrive row by row, with the counters `row`, `contender`,
// `figure` and `cpu_ns`. Without `shows_goals` the tables are those of docs/performance.md.
class Report : public benchmark::BenchmarkReporter {
 public:
  Report(const std::vector<Row>& rows, bool shows_goals)
      : rows_(&rows), shows_goals_(shows_goals) {}

  bool ReportContext(const Context& context) override;
  void ReportRuns(const std::vector<Run>& runs) override;
  void Finalize() override;

  [[nodiscard]] bool failed() const { return failed_; }

  // Each row's ratios to its other contenders.
  [[nodiscard]] const Comparisons& comparisons() const { return comparisons_; }

 private:
  struct Samples {
    std::vector<double> figures;
    std::vector<double> cpu_ns;
  };

  // How many times better parklot is than one contender of the current row.
  [[nodiscard]] double ratio_to(std::size_t peer) const;
  // The current row's cell in the goal column. Also counts the row as met or missed.
  std::string judge_goals(std::size_t best_peer, double cpu);
  void print_row();

  const std::vector<Row>* rows_;
  bool shows_goals_;
  const Row* row_ = nullptr;
  std::vector<Samples> samples_;
  Comparisons comparisons_;
  std::string heading_;
  std::size_t met_ = 0;
  std::size_t missed_ = 0;
  bool failed_ = false;
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_REPORT_H_
