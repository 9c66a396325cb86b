#include "tools/benchmarks/results.h"

#include <algorithm>
#include <iomanip>
#include <stdexcept>
#include <tuple>

namespace parklot::bench {

double median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

const Figures& Result::best_peer(Measure by) const {
  return *std::ranges::min_element(
      contenders.begin() + 1, contenders.end(), {}, [&](const Figures& peer) {
        return std::tuple(peer.is_guest, peer[by] == 0, ratio(by, peer));
      });
}

double Result::ratio(Measure of, const Figures& peer) const {
  const double ours = contenders[0][of];
  if (ours == 0 || peer[of] == 0) return 0;
  return of == Measure::kRate ? ours / peer[of] : peer[of] / ours;
}

double Result::ratio(Measure of) const {
  return ratio(of, best_peer(of == Measure::kRate ? of : measure));
}

double Result::limit() const {
  const auto alone = std::ranges::find(contenders, kAlone, &Figures::contender);
  if (alone == contenders.end()) return 0;
  return std::max((*alone)[Measure::kRate], best_peer(Measure::kRate)[Measure::kRate]);
}

double Result::ratio_to_limit() const { return contenders[0][Measure::kRate] / limit(); }

std::vector<Result> results_of(std::string_view row, const std::vector<Run>& runs) {
  std::vector<Result> results;
  for (const Run& run : runs) {
    const auto found = std::ranges::find(run.results, row, &Result::row);
    if (found != run.results.end()) results.push_back(*found);
  }
  return results;
}

void write_run(const Run& run, std::ostream& out) {
  out << run.seed << ' ' << run.results.size() << '\n';
  for (const Result& result : run.results) {
    out << std::quoted(result.row) << ' ' << static_cast<unsigned>(result.measure) << ' '
        << result.transfer_ns << ' ' << result.contenders.size() << '\n';
    for (const Figures& figures : result.contenders) {
      out << "  " << std::quoted(figures.contender) << ' ' << figures.is_guest;
      for (const double value : figures.values) out << ' ' << value;
      out << '\n';
    }
  }
}

std::vector<Run> read_runs(std::istream& in) {
  const auto require = [&in](bool is_sound) {
    if (!in || !is_sound) throw std::runtime_error("the saved runs are damaged or missing");
  };
  std::vector<Run> runs;
  do {
    Run& run = runs.emplace_back();
    std::size_t rows = 0;
    in >> run.seed >> rows;
    require(true);
    while (run.results.size() < rows) {
      Result& result = run.results.emplace_back();
      unsigned measure = 0;
      std::size_t contenders = 0;
      in >> std::quoted(result.row) >> measure >> result.transfer_ns >> contenders;
      require(measure < kMeasures && contenders >= 2);
      result.measure = static_cast<Measure>(measure);
      while (result.contenders.size() < contenders) {
        Figures& figures = result.contenders.emplace_back();
        in >> std::quoted(figures.contender) >> figures.is_guest;
        for (double& value : figures.values) in >> value;
        require(true);
      }
    }
  } while (!(in >> std::ws).eof());
  return runs;
}

}  // namespace parklot::bench
