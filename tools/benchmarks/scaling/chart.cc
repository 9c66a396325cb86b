// Draws the panels of curves.h. Both axes are logarithmic.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "tools/benchmarks/scaling/curves.h"

namespace parklot::scaling {
namespace {

constexpr std::size_t kColumns = 3;
constexpr double kPanelWidth = 310;
constexpr double kPanelHeight = 270;
constexpr double kTitleHeight = 50;
constexpr double kNoteHeight = 17;

// The plot's edges within its panel.
constexpr double kLeft = 50;
constexpr double kRight = 292;
constexpr double kTop = 26;
constexpr double kBottom = 186;

constexpr std::array<const char*, 2> kOurColours = {"#2a6fb0", "#2f9e77"};
constexpr std::array<const char*, 2> kOtherColours = {"#c8553d", "#777"};

std::string text(double x, double y, const char* style, const std::string& words) {
  return absl::StrFormat("<text x='%.0f' y='%.0f' %s>%s</text>\n", x, y, style,
                         absl::StrReplaceAll(words, {{"&", "&amp;"}, {"<", "&lt;"}}));
}

// Rates span whole powers of ten, and CPUs begin at one.
class Axes {
 public:
  explicit Axes(const Panel& panel) : most_cpus_(panel.cpus.back()) {
    for (const Curve& curve : panel.curves) {
      for (const double rate : curve.rates) {
        lowest_ = std::min(lowest_, static_cast<int>(std::floor(power_of(rate))));
        highest_ = std::max(highest_, static_cast<int>(std::floor(power_of(rate))) + 1);
      }
    }
  }

  [[nodiscard]] double x(std::uint32_t cpus) const {
    return kLeft + (kRight - kLeft) * std::log(cpus) / std::log(most_cpus_);
  }

  [[nodiscard]] double y(double rate) const {
    return kBottom - (kBottom - kTop) * (power_of(rate) - lowest_) / (highest_ - lowest_);
  }

  [[nodiscard]] std::string grid(const std::vector<std::uint32_t>& cpus) const {
    std::string svg;
    for (int power = lowest_; power <= highest_; ++power) {
      const double rate = std::pow(10.0, power);
      absl::StrAppendFormat(&svg, "<path d='M%.0f %.1fH%.0f' stroke='#e4e4e4'/>\n", kLeft, y(rate),
                            kRight);
      svg += text(kLeft - 6, y(rate) + 4, "text-anchor='end' fill='#666'", absl::StrCat(rate));
    }
    for (const std::uint32_t count : cpus) {
      if (count != most_cpus_ && x(count) > kRight - 24) continue;  // No room for its label.
      svg += text(x(count), kBottom + 15, "text-anchor='middle' fill='#666'", absl::StrCat(count));
    }
    return svg;
  }

 private:
  static double power_of(double rate) { return std::log10(std::max(rate, 1e-3)); }

  std::uint32_t most_cpus_;
  int lowest_ = 9;
  int highest_ = -9;
};

std::string drawing_of(const Panel& panel) {
  const Axes axes(panel);
  std::string svg =
      text((kLeft + kRight) / 2, 14, "text-anchor='middle' font-weight='bold'", panel.title) +
      axes.grid(panel.cpus);
  std::size_t ours = 0;
  std::size_t others = 0;
  double legend = kBottom + 18;
  for (const Curve& curve : panel.curves) {
    const char* colour = curve.is_ours ? kOurColours.at(ours++) : kOtherColours.at(others++);
    const char* width = curve.is_ours ? "2.5" : "1.5";
    std::string points;
    for (std::size_t i = 0; i < curve.rates.size(); ++i) {
      const double x = axes.x(panel.cpus[i]);
      const double y = axes.y(curve.rates[i]);
      absl::StrAppendFormat(&points, "%c%.1f %.1f", i == 0 ? 'M' : 'L', x, y);
      absl::StrAppendFormat(&svg, "<circle cx='%.1f' cy='%.1f' r='%s' fill='%s'/>\n", x, y, width,
                            colour);
    }
    legend += 15;
    absl::StrAppendFormat(&svg,
                          "<path d='%sM%.0f %.0fh18' fill='none' stroke='%s' stroke-width='%s'/>\n",
                          points, kLeft, legend - 4, colour, width);
    svg += text(kLeft + 24, legend, "", curve.contender.name);
  }
  return svg;
}

}  // namespace

void write_chart(const std::string& path, const std::vector<Panel>& panels,
                 const std::string& title, const std::vector<std::string>& notes) {
  constexpr double kWidth = kColumns * kPanelWidth;
  std::string body =
      text(kWidth / 2, 22, "text-anchor='middle' font-size='15' font-weight='bold'", title) +
      text(kWidth / 2, 39, "text-anchor='middle' fill='#666'",
           "Million operations a second, against CPUs with one thread each; both logarithmic");
  double y = kTitleHeight;
  for (std::size_t i = 0; i < panels.size(); ++i) {
    absl::StrAppendFormat(&body, "<g transform='translate(%.0f %.0f)'>\n%s</g>\n",
                          static_cast<double>(i % kColumns) * kPanelWidth, y,
                          drawing_of(panels[i]));
    if ((i + 1) % kColumns == 0 || i + 1 == panels.size()) y += kPanelHeight;
  }
  for (const std::string& note : notes) {
    body += text(20, y, "fill='#555'", note);
    y += kNoteHeight;
  }
  std::ofstream file(path);
  file << "<svg xmlns='http://www.w3.org/2000/svg' width='" << kWidth << "' height='" << y
       << "' font-family='sans-serif' font-size='12' fill='#222'>\n"
       << "<rect width='100%' height='100%' fill='white'/>\n"
       << body << "</svg>\n";
  if (!file.flush()) throw std::runtime_error("cannot write " + path);
}

}  // namespace parklot::scaling
