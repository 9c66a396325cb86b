// Collects the trials of each row into one Result, and prints it as soon as the row has ended.
#ifndef PARKLOT_TOOLS_BENCHMARKS_REPORT_H_
#define PARKLOT_TOOLS_BENCHMARKS_REPORT_H_

#include <array>
#include <vector>

#include "benchmark/benchmark.h"
#include "tools/benchmarks/results.h"
#include "tools/benchmarks/rows.h"
#include "tools/benchmarks/tables.h"

namespace parklot::bench {

// The counter of each Measure.
inline constexpr std::array<const char*, kMeasures> kCounters = {"rate", "p99_us", "worst_ms",
                                                                 "cpu_us"};

// Trials must arrive row by row, with those counters and `row`, `contender` and `transfer_ns`.
class Report : public benchmark::BenchmarkReporter {
 public:
  Report(const std::vector<Row>& rows, Tables& tables) : rows_(&rows), tables_(&tables) {}

  bool ReportContext(const Context& /*context*/) override { return true; }
  void ReportRuns(const std::vector<Run>& runs) override;
  void Finalize() override { end_row(); }

  [[nodiscard]] bool failed() const { return failed_; }
  [[nodiscard]] const std::vector<Result>& results() const { return results_; }

 private:
  // For each measure, its value in each of one contender's trials.
  using Samples = std::array<std::vector<double>, kMeasures>;

  void end_row();

  const std::vector<Row>* rows_;
  Tables* tables_;
  const Row* row_ = nullptr;
  std::vector<Samples> samples_;
  std::vector<double> transfers_;
  std::vector<Result> results_;
  bool failed_ = false;
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_REPORT_H_
