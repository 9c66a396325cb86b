// The profiles of diagnostics.h as text.
#include <algorithm>
#include <chrono>
#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/diagnostics/reports/wording.h"

namespace parklot {
namespace {

using std::chrono::microseconds;

constexpr std::size_t kFramesShown = 3;
constexpr std::size_t kStacksShown = 3;

double millis(microseconds time) { return std::chrono::duration<double, std::milli>(time).count(); }

// Such as "update_ledger < take_order < clerk".
std::string innermost_frames(const std::vector<std::string>& stack) {
  std::vector<std::string> shown;
  for (std::size_t i = stack.size(); i-- != 0 && shown.size() < kFramesShown;) {
    if (!internal::is_standard_library(stack[i])) shown.push_back(internal::as_text(stack[i]));
  }
  return shown.empty() && !stack.empty() ? internal::as_text(stack.back())
                                         : absl::StrJoin(shown, " < ");
}

std::string chief_stacks(const char* role, const std::vector<ContentionProfile::Entry>& entries,
                         microseconds total) {
  // Stacks that differ only further out share a line.
  std::vector<std::pair<std::string, microseconds>> lines;
  for (const ContentionProfile::Entry& entry : entries) {
    const std::string frames = innermost_frames(entry.stack);
    auto line = std::find_if(lines.begin(), lines.end(),
                             [&](const auto& other) { return other.first == frames; });
    if (line == lines.end()) line = lines.insert(line, {frames, {}});
    line->second += entry.waited;
  }
  std::sort(lines.begin(), lines.end(),
            [](const auto& a, const auto& b) { return a.second > b.second; });
  std::string text;
  for (std::size_t i = 0; i < std::min(lines.size(), kStacksShown); ++i) {
    const double share =
        millis(lines[i].second) / millis(std::max({total, lines[i].second, microseconds(1)}));
    absl::StrAppendFormat(&text, "  %-7s %3.0f%% %9.1f ms  %s\n", i == 0 ? role : "", 100 * share,
                          millis(lines[i].second), lines[i].first);
  }
  return text;
}

}  // namespace

std::string ContentionProfile::folded() const {
  std::string text;
  for (const Entry& entry : entries) {
    // A semicolon would split the frame.
    const auto add_frame = [](std::string* line, const std::string& frame) {
      *line += absl::StrReplaceAll(internal::as_text(frame), {{";", ","}});
    };
    absl::StrAppend(&text, absl::StrJoin(entry.stack, ";", add_frame), " ", entry.waited.count(),
                    "\n");
  }
  if (dropped_records != 0) absl::StrAppend(&text, "[dropped] ", dropped_time.count(), "\n");
  return text;
}

std::string LockProfile::to_string(std::size_t most) const {
  std::string text;
  for (std::size_t i = 0; i < std::min(entries.size(), most); ++i) {
    const Entry& entry = entries[i];
    absl::StrAppendFormat(&text, "%s: %.1f ms of waiting", internal::lock_in_words(entry.lock),
                          millis(std::max(entry.waited, entry.charged)));
    if (entry.waits != 0) {
      absl::StrAppend(&text, " in ", entry.waits, entry.waits == 1 ? " wait" : " waits");
    }
    if (entry.waited.count() != 0) {
      absl::StrAppendFormat(&text, ", %.3f ms at worst", millis(entry.worst_wait));
    }
    absl::StrAppend(&text, "\n", chief_stacks("holders", entry.holders, entry.charged),
                    chief_stacks("waiters", entry.waiters, entry.waited));
  }
  microseconds rest = dropped_time;
  for (std::size_t i = most; i < entries.size(); ++i) {
    rest += std::max(entries[i].waited, entries[i].charged);
  }
  if (rest.count() != 0)
    absl::StrAppendFormat(&text, "Other locks: %.1f ms of waiting\n", millis(rest));
  return text;
}

}  // namespace parklot
