#include "parklot/platform/internal/diagnostics/thread_name.h"

#ifdef __linux__

#include <fstream>

namespace parklot::internal {

std::string thread_name(std::uint64_t system_id) {
  std::ifstream file("/proc/self/task/" + std::to_string(system_id) + "/comm");
  std::string name;
  std::getline(file, name, '\0');
  if (name.ends_with('\n')) name.pop_back();  // The kernel's, and not part of the name.
  return name;
}

}  // namespace parklot::internal

#else

namespace parklot::internal {

std::string thread_name(std::uint64_t /*system_id*/) { return {}; }

}  // namespace parklot::internal

#endif
