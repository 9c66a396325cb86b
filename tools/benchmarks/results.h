// What one run found for one row, and the ratios that follow from it.
#ifndef PARKLOT_TOOLS_BENCHMARKS_RESULTS_H_
#define PARKLOT_TOOLS_BENCHMARKS_RESULTS_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <istream>
#include <ostream>
#include <string>
#include <string_view>
#include <vector>

namespace parklot::bench {

// The names of the rows whose loads are drawn at random begin with this.
inline constexpr const char* kRandomRows = "random/";
// The same for the random loads on real containers.
inline constexpr const char* kContainerRows = "containers/";

// The name of the guest that does all of a load's work on one thread.
inline constexpr const char* kAlone = "alone";

enum class Measure : std::uint8_t {
  kRate,       // Million operations a second.
  kP99,        // The 99th percentile of the times that were noted, in microseconds.
  kWorstWait,  // The longest of them, in milliseconds.
  kCpu,        // The process's CPU time for an operation, in microseconds.
};
inline constexpr std::size_t kMeasures = 4;

double median(std::vector<double> values);

// The medians of one contender's trials. A measure that the row does not have is zero.
struct Figures {
  std::string contender;
  // A guest is shown, and never counts as the best peer.
  bool is_guest = false;
  std::array<double, kMeasures> values{};

  double operator[](Measure measure) const { return values.at(static_cast<std::size_t>(measure)); }
};

struct Result {
  std::string row;
  // What the contenders are ranked by.
  Measure measure = Measure::kRate;
  // What it cost to move a cache line between two CPUs while the row ran. Zero if not measured.
  double transfer_ns = 0;
  // parklot first.
  std::vector<Figures> contenders;

  [[nodiscard]] const Figures& best_peer(Measure by) const;

  // How many times better than `peer` parklot is. Zero if either lacks the measure.
  [[nodiscard]] double ratio(Measure of, const Figures& peer) const;

  // For the rate, against the fastest peer. For the others, against the best in the row's measure.
  [[nodiscard]] double ratio(Measure of) const;

  // The best peer's rate, or that of kAlone if that is higher. Zero if the row has no kAlone.
  [[nodiscard]] double limit() const;

  // parklot's rate over the limit. The row must have one.
  [[nodiscard]] double ratio_to_limit() const;
};

struct Run {
  std::uint32_t seed = 0;
  std::vector<Result> results;
};

// The row's result in each run that has it.
std::vector<Result> results_of(std::string_view row, const std::vector<Run>& runs);

// The text in which one process of `tools/bench --runs` passes its run to the one that prints the
// ranges. read_runs() takes several in a row, and throws if the text is not of that form.
void write_run(const Run& run, std::ostream& out);
std::vector<Run> read_runs(std::istream& in);

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_RESULTS_H_
