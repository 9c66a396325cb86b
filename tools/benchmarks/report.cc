#include "tools/benchmarks/report.h"

#include <algorithm>
#include <cstddef>
#include <iostream>

namespace parklot::bench {

void Report::ReportRuns(const std::vector<Run>& runs) {
  for (const Run& run : runs) {
    if (run.run_type != Run::RT_Iteration) continue;
    if (!run.counters.contains("row")) {
      std::cerr << run.benchmark_name() << ": the shared count differs from the threads' own\n";
      failed_ = true;
      continue;
    }
    const Row* row = &rows_->at(static_cast<std::size_t>(run.counters.at("row").value));
    if (row != row_) {
      end_row();
      row_ = row;
      samples_.assign(row->contenders.size(), {});
      transfers_.clear();
    }
    Samples& samples = samples_.at(static_cast<std::size_t>(run.counters.at("contender").value));
    for (std::size_t i = 0; i < kMeasures; ++i) {
      samples.at(i).push_back(run.counters.at(kCounters.at(i)).value);
    }
    transfers_.push_back(run.counters.at("transfer_ns").value);
  }
}

void Report::end_row() {
  const auto is_missing = [](const Samples& samples) { return samples[0].empty(); };
  if (row_ == nullptr || std::ranges::any_of(samples_, is_missing)) return;
  Result result{row_->name, row_->measure, median(transfers_), {}};
  for (std::size_t i = 0; i < samples_.size(); ++i) {
    Figures figures{row_->contenders[i].name, i + row_->guests >= samples_.size()};
    std::ranges::transform(samples_[i], figures.values.begin(), median);
    result.contenders.push_back(figures);
  }
  tables_->print_row({result}, row_->goals);
  results_.push_back(result);
}

}  // namespace parklot::bench
