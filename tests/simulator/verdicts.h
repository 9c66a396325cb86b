// Prints figures beside what they must reach, and remembers the misses.
#ifndef PARKLOT_TESTS_SIMULATOR_VERDICTS_H_
#define PARKLOT_TESTS_SIMULATOR_VERDICTS_H_

#include <iostream>
#include <string>
#include <string_view>

#include "absl/strings/str_format.h"

namespace parklot::simulator {

class Verdicts {
 public:
  // Each returns the figure for a table's cell, in bold if it misses.
  std::string at_least(double goal, double figure) { return cell(figure, figure >= goal); }
  std::string at_most(double goal, double figure) { return cell(figure, figure <= goal); }

  // Prints a line that says whether the `claim` holds.
  void expect(bool holds, std::string_view claim) {
    count(holds);
    std::cout << (holds ? "- Holds: " : "- **Does not hold**: ") << claim << "\n";
  }

  [[nodiscard]] int checks() const { return checks_; }
  [[nodiscard]] int misses() const { return misses_; }

 private:
  void count(bool is_met) {
    ++checks_;
    if (!is_met) ++misses_;
  }

  std::string cell(double figure, bool is_met) {
    count(is_met);
    return absl::StrFormat("%s%.2f%s", is_met ? "" : "**", figure, is_met ? "" : "**");
  }

  int checks_ = 0;
  int misses_ = 0;
};

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_VERDICTS_H_
