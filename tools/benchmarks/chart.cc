#include "tools/benchmarks/chart.h"

#include <algorithm>
#include <cmath>
#include <span>
#include <string_view>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"

namespace parklot::bench {
namespace {

struct Headline {
  const char* row;
  const char* type;
  const char* load;
  // Why the row's guest, if it has one, is not a peer.
  const char* about_guest = "";
};

constexpr Headline kHeadlines[] = {
    {"mutex/uncontended", "Mutex", "uncontended"},
    {"mutex/tiny/2t", "Mutex", "tiny section, 2 threads"},
    {"mutex/tiny/64t", "Mutex", "tiny section, 64 threads"},
    {"mutex/busy/200ns/8t", "Mutex", "200 ns section, 8 threads"},
    {"condvar/ping-pong", "Condvar", "ping-pong"},
    {"condvar/broadcast/64", "Condvar", "broadcast to 64"},
    {"rwlock/0%-writes/2t", "RwLock", "2 readers"},
    {"rwlock/10%-writes/8t", "RwLock", "10% writes, 8 threads"},
    {"queue/8B/1:1", "RingQueue", "1 to 1", ", which only spins"},
    {"queue/8B/4:4", "RingQueue", "4 to 4"},
    {"seqlock/two-readers", "SeqLock", "2 readers"},
};

// The contenders whose column headings are abbreviations.
constexpr std::pair<std::string_view, const char*> kFullNames[] = {
    {"absl", "Abseil"},
    {"tbb", "oneTBB"},
    {"rust", "Rust's parking_lot"},
    {"absl-new", "new Abseil"},
    {"folly-shared", "folly SharedMutex"},
    {"folly-distributed", "folly DistributedMutex"},
    {"folly-mpmc", "folly MPMCQueue"}};

constexpr int kTop = 40;
constexpr int kRowHeight = 24;
constexpr int kNoteHeight = 17;

// The scale is logarithmic, from a half to 64.
double x_of(double ratio) { return 310 + 60 * std::log2(std::clamp(ratio, 0.5, 64.0)); }

std::string full_name(const Figures& other) {
  for (const auto& [heading, name] : kFullNames) {
    if (heading == other.contender) return name;
  }
  return other.contender;
}

std::string times(double ratio) { return absl::StrFormat("%.*f×", ratio < 10 ? 2 : 0, ratio); }

// A line of small print.
std::string note(double x, int y, const std::string& text) {
  return absl::StrFormat("<text x='%.0f' y='%d' font-size='12' fill='#555'>%s</text>\n", x, y,
                         absl::StrReplaceAll(text, {{"&", "&amp;"}, {"<", "&lt;"}}));
}

std::string bar(const Headline& headline, const Result& result, int y) {
  const double ratio = result.ratio(Measure::kRate);
  const double one = x_of(1);
  const double end = x_of(ratio);
  const auto [left, right] = std::minmax(one, end);
  return absl::StrFormat(
      "<text x='240' y='%d' text-anchor='end'>%s, %s</text>\n"
      "<rect x='%.0f' y='%d' width='%.0f' height='16' fill='%s'/>\n"
      "<text x='%.0f' y='%d'>%s <tspan fill='#555'>%s</tspan></text>\n",
      y + 16, headline.type, headline.load, left, y + 4, right - left,
      ratio >= 1 ? "#2a6fb0" : "#c8553d", right + 6, y + 16, times(ratio),
      full_name(result.best_peer(Measure::kRate)));
}

// The grid behind bars that end at `bottom`, and the axis below them.
std::string axis(int bottom) {
  std::string svg;
  for (const int ratio : {1, 2, 4, 8, 16, 32, 64}) {
    absl::StrAppendFormat(&svg, "<path d='M%.0f %dV%d' stroke='%s'/>\n", x_of(ratio), kTop, bottom,
                          ratio == 1 ? "#444" : "#e4e4e4");
    absl::StrAppendFormat(&svg,
                          "<text x='%.0f' y='%d' text-anchor='middle' fill='#666'>%d×</text>\n",
                          x_of(ratio), bottom + 18, ratio);
  }
  absl::StrAppendFormat(&svg,
                        "<text x='%.0f' y='%d' text-anchor='middle' fill='#666'>"
                        "Logarithmic axis; above 1× parklot is faster</text>\n",
                        x_of(8), bottom + 36);
  return svg;
}

}  // namespace

std::string chart_of(const std::vector<Run>& runs, const std::string& machine) {
  std::string bars;
  std::vector<std::string> footer;
  int y = kTop;
  for (const Headline& headline : kHeadlines) {
    const std::vector<Result> results = results_of(headline.row, runs);
    if (results.empty()) continue;
    const Result lowest =
        std::ranges::min(results, {}, [](const Result& run) { return run.ratio(Measure::kRate); });
    bars += bar(headline, lowest, y);
    y += kRowHeight;

    std::vector<std::string> peers;
    for (const Figures& other : std::span(lowest.contenders).subspan(1)) {
      if (other.is_guest) {
        bars += note(x_of(1) + 6, y + 10,
                     absl::StrCat("Leaves out ", full_name(other), headline.about_guest, " (",
                                  times(lowest.ratio(Measure::kRate, other)), " against it)"));
        y += kNoteHeight;
      } else {
        peers.push_back(full_name(other));
      }
    }
    std::string line = absl::StrCat("Peers of ", headline.type, ": ", absl::StrJoin(peers, ", "));
    if (footer.empty() || footer.back() != line) footer.push_back(std::move(line));
  }
  if (runs.size() > 1)
    footer.push_back(absl::StrCat("Each bar is the lowest of ", runs.size(), " runs"));
  footer.push_back("Measured on: " + machine);

  std::string body = axis(y) + bars;
  y += 44;
  for (const std::string& line : footer) {
    y += kNoteHeight;
    body += note(20, y, line);
  }
  return absl::StrCat(
      "<svg xmlns='http://www.w3.org/2000/svg' width='720' height='", y + 14,
      "' font-family='sans-serif' font-size='13' fill='#222'>\n"
      "<rect width='100%' height='100%' fill='white'/>\n"
      "<text x='360' y='24' text-anchor='middle' font-weight='bold'>"
      "parklot's throughput over that of the fastest peer, named at each bar</text>\n",
      body, "</svg>\n");
}

}  // namespace parklot::bench
