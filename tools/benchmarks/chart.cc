#include "tools/benchmarks/chart.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"

namespace parklot::bench {
namespace {

constexpr std::pair<const char*, const char*> kHeadlines[] = {
    {"mutex/uncontended", "Mutex, uncontended"},
    {"mutex/tiny/2t", "Mutex, tiny section, 2 threads"},
    {"mutex/tiny/64t", "Mutex, tiny section, 64 threads"},
    {"mutex/busy/2000ns/8t", "Mutex, 2 µs section, 8 threads"},
    {"condvar/ping-pong", "Condvar, ping-pong"},
    {"condvar/broadcast/64", "Condvar, broadcast to 64"},
    {"rwlock/0%-writes/2t", "RwLock, 2 readers"},
    {"rwlock/10%-writes/8t", "RwLock, 10% writes, 8 threads"},
    {"queue/8B/1:1", "RingQueue, 1 to 1"},
    {"queue/8B/4:4", "RingQueue, 4 to 4"},
    {"seqlock/two-readers", "SeqLock, 2 readers"},
};

constexpr int kTop = 40;
constexpr int kRowHeight = 24;

// The scale is logarithmic, from a half to 64.
double x_of(double ratio) { return 310 + 60 * std::log2(std::clamp(ratio, 0.5, 64.0)); }

}  // namespace

std::string chart_of(const std::map<std::string, double>& ratios) {
  std::string bars;
  int y = kTop;
  for (const auto& [row, label] : kHeadlines) {
    const auto found = ratios.find(row);
    if (found == ratios.end()) continue;
    const double ratio = found->second;
    const auto [left, right] = std::minmax({x_of(1), x_of(ratio)});
    absl::StrAppendFormat(&bars, "<text x='240' y='%d' text-anchor='end'>%s</text>\n", y + 16,
                          label);
    absl::StrAppendFormat(&bars, "<rect x='%.0f' y='%d' width='%.0f' height='16' fill='%s'/>\n",
                          left, y + 4, right - left, ratio >= 1 ? "#2a6fb0" : "#c8553d");
    absl::StrAppendFormat(&bars, "<text x='%.0f' y='%d'>%.*f×</text>\n", right + 6, y + 16,
                          ratio < 10 ? 2 : 0, ratio);
    y += kRowHeight;
  }

  std::string grid;
  for (const int ratio : {1, 2, 4, 8, 16, 32, 64}) {
    absl::StrAppendFormat(&grid, "<path d='M%.0f %dV%d' stroke='%s'/>\n", x_of(ratio), kTop, y,
                          ratio == 1 ? "#444" : "#e4e4e4");
    absl::StrAppendFormat(&grid,
                          "<text x='%.0f' y='%d' text-anchor='middle' fill='#666'>%d×</text>\n",
                          x_of(ratio), y + 18, ratio);
  }
  return absl::StrCat("<svg xmlns='http://www.w3.org/2000/svg' width='720' height='", y + 30,
                      "' font-family='sans-serif' font-size='13' fill='#222'>\n"
                      "<rect width='100%' height='100%' fill='white'/>\n"
                      "<text x='360' y='24' text-anchor='middle' font-weight='bold'>"
                      "Throughput over that of the fastest peer in each row</text>\n",
                      grid, bars, "</svg>\n");
}

}  // namespace parklot::bench
