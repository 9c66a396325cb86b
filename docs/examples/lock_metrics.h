// The profile by lock, in the text format that Prometheus scrapes.
#ifndef PARKLOT_DOCS_EXAMPLES_LOCK_METRICS_H_
#define PARKLOT_DOCS_EXAMPLES_LOCK_METRICS_H_

#include <chrono>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "parklot/parking/diagnostics.h"

inline std::string label_value(std::string_view text) {
  std::string value = "\"";
  for (const char byte : text) {
    if (byte == '"' || byte == '\\' || byte == '\n') value += '\\';
    value += byte == '\n' ? 'n' : byte;
  }
  return value + '"';
}

inline std::string lock_metrics(const parklot::LockProfile& profile) {
  struct Totals {
    std::uint64_t waits = 0;
    std::chrono::microseconds waited{};
  };
  // An address would make a new series for each object and each run. So the locks on the heap,
  // which have no symbol, share one for each kind.
  std::map<std::string, Totals> series;
  for (const parklot::LockProfile::Entry& entry : profile.entries) {
    Totals& totals = series["{kind=" + label_value(entry.lock.kind) +
                            ",lock=" + label_value(entry.lock.symbol) + "} "];
    totals.waits += entry.waits;
    totals.waited += entry.waited;
  }
  std::string waits =
      "# HELP lock_waits_total Times that a thread had to wait for the lock.\n"
      "# TYPE lock_waits_total counter\n";
  std::string seconds =
      "# HELP lock_wait_seconds_total Time that threads have waited for the lock.\n"
      "# TYPE lock_wait_seconds_total counter\n";
  for (const auto& [labels, totals] : series) {
    waits += "lock_waits_total" + labels + std::to_string(totals.waits) + "\n";
    seconds += "lock_wait_seconds_total" + labels + std::to_string(totals.waited.count()) + "e-6\n";
  }
  return waits + seconds;
}

#endif  // PARKLOT_DOCS_EXAMPLES_LOCK_METRICS_H_
