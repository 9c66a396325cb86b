// How parklot-run speaks, and fails.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_MESSAGES_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_MESSAGES_H_

#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <system_error>

#include "parklot/tools/preload/run/descriptor.h"

namespace parklot::internal::preload {

// The same as env(1)'s.
constexpr int kOwnFailure = 125;
constexpr int kCannotRun = 126;
constexpr int kNotFound = 127;

inline void say(const std::string& message) {
  write_all(STDERR_FILENO, "parklot-run: " + message + "\n");
}

[[noreturn]] inline void fail(const std::string& message, int status = kOwnFailure) {
  say(message);
  std::exit(status);  // NOLINT(concurrency-mt-unsafe): there is one thread.
}

inline void print(const std::string& text) {
  if (std::fputs(text.c_str(), stdout) < 0 || std::fflush(stdout) != 0) {
    fail("cannot write to standard output");
  }
}

inline std::string last_error() { return std::generic_category().message(errno); }

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_MESSAGES_H_
