#include "parklot/platform/diagnostic_thread.h"

#ifdef __linux__

#include <pthread.h>

#include <bit>
#include <ctime>
#include <fstream>

namespace parklot::internal {

// Asking the kernel would add a system call to every park. The id of a thread's CPU clock is made
// of its own: inverted, and shifted by three bits.
std::uint64_t system_thread_id(std::uintptr_t thread) noexcept {
  clockid_t clock = 0;
  if (pthread_getcpuclockid(std::bit_cast<pthread_t>(thread), &clock) != 0) return 0;
  return ~(static_cast<std::uint64_t>(static_cast<std::int64_t>(clock) >> 3));
}

std::string thread_name(std::uint64_t system_id) {
  std::ifstream file("/proc/self/task/" + std::to_string(system_id) + "/comm");
  std::string name;
  std::getline(file, name);
  return name;
}

}  // namespace parklot::internal

#else

namespace parklot::internal {

std::uint64_t system_thread_id(std::uintptr_t thread) noexcept { return thread; }
std::string thread_name(std::uint64_t /*system_id*/) { return {}; }

}  // namespace parklot::internal

#endif
