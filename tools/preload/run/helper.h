// What the launcher's helper processes, the collector and the witness, have in common.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_HELPER_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_HELPER_H_

#include <sys/prctl.h>
#include <sys/resource.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <ctime>
#include <fstream>
#include <iterator>
#include <string_view>

namespace parklot::internal::preload {

// Gives this process another name and command line, so that `pkill -f` and `pidof` find it neither
// as the launcher nor as the program. The arguments lie end to end, from the program's own name on.
inline void take_name(const char* name) {
  prctl(PR_SET_NAME, name);
  std::ifstream file("/proc/self/cmdline");
  const auto size =
      static_cast<std::size_t>(std::distance(std::istreambuf_iterator<char>(file), {}));
  std::fill_n(program_invocation_name, size, '\0');
  if (size != 0) std::string_view(name).copy(program_invocation_name, size - 1);
}

// Raises one of this process's limits as far as it may, and returns it.
inline rlim_t raise_limit(int resource) {
  rlimit limit = {};
  getrlimit(resource, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(resource, &limit);
  return limit.rlim_cur;
}

inline sigset_t all_signals() {
  sigset_t all;
  sigfillset(&all);
  return all;
}

// Whether that blocked signal was pending. It then no longer is.
inline bool take_pending(int signal) {
  sigset_t one;
  sigemptyset(&one);
  sigaddset(&one, signal);
  const timespec at_once = {};
  return sigtimedwait(&one, nullptr, &at_once) == signal;
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_HELPER_H_
