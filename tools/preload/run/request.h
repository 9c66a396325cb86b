// What parklot-run's command line asks for.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_REQUEST_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_REQUEST_H_

#include <sys/types.h>

#include <array>
#include <cstdint>
#include <string>

namespace parklot::internal::preload {

enum Profile : std::uint8_t { kWaiters, kHolders, kLocks, kPprof, kProfiles };

struct Request {
  std::array<std::string, kProfiles> files;  // Empty for a profile that is not wanted.
  bool reports = false;
  bool listens = false;
  // It has exactly one of these two.
  pid_t asked = 0;
  char** command = nullptr;

  [[nodiscard]] bool has_files() const { return files != decltype(files){}; }
  [[nodiscard]] bool writes() const { return has_files() || reports; }
  [[nodiscard]] bool records() const { return writes() || listens; }
};

// Ends the program after --help, --version or a mistake.
Request parse(int argc, char** argv);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_REQUEST_H_
