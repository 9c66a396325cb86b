// What the report says of the waits that it cannot see.
#ifndef PARKLOT_TOOLS_PRELOAD_REPORT_H_
#define PARKLOT_TOOLS_PRELOAD_REPORT_H_

#include <string>

namespace parklot::internal::preload {

constexpr const char* kUnseen =
    "Not seen: semaphores, spin locks, and locks that call futex themselves, such as Abseil's, "
    "Rust's, Go's and malloc's.\n";

// The whole report, in one line. `process` is such as "process 4711".
inline std::string no_waits_in(const std::string& process) {
  return "No thread of " + process + " waited for a lock that parklot can see. " + kUnseen;
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_REPORT_H_
