// Prints figures beside what they must reach, and remembers the misses.
#ifndef PARKLOT_TOOLS_SIMULATOR_VERDICTS_H_
#define PARKLOT_TOOLS_SIMULATOR_VERDICTS_H_

#include <iostream>
#include <string>
#include <string_view>

#include "absl/strings/str_format.h"

namespace parklot::simulator {

class Verdicts {
 public:
  // Each returns the figure for a table's cell, in bold if it misses. Where parklot is known to
  // fall short of a goal, `slack` says by how much it may, and the cell says that it has.
  std::string at_least(double goal, double figure, double slack = 0) {
    return cell(figure, goal - figure, slack);
  }

  std::string at_most(double goal, double figure, double slack = 0) {
    return cell(figure, figure - goal, slack);
  }

  // Prints a line that says whether the `claim` holds.
  void expect(bool holds, std::string_view claim) {
    count(holds);
    std::cout << (holds ? "- Holds: " : "- **Does not hold**: ") << claim << "\n";
  }

  [[nodiscard]] int checks() const { return checks_; }
  [[nodiscard]] int shortfalls() const { return shortfalls_; }
  [[nodiscard]] int misses() const { return misses_; }

 private:
  void count(bool is_met) {
    ++checks_;
    if (!is_met) ++misses_;
  }

  std::string cell(double figure, double missed_by, double slack) {
    if (missed_by > 0 && missed_by <= slack) {
      ++shortfalls_;
      return absl::StrFormat("%.2f, short", figure);
    }
    const bool is_met = missed_by <= 0;
    count(is_met);
    return absl::StrFormat("%s%.2f%s", is_met ? "" : "**", figure, is_met ? "" : "**");
  }

  int checks_ = 0;
  int shortfalls_ = 0;
  int misses_ = 0;
};

}  // namespace parklot::simulator

#endif  // PARKLOT_TOOLS_SIMULATOR_VERDICTS_H_
