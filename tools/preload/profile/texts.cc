#include "parklot/tools/preload/profile/texts.h"

#include <unistd.h>

#include <cerrno>
#include <cstdint>

#include "parklot/parking/diagnostics.h"
#include "parklot/tools/preload/report.h"

namespace parklot::internal::preload {

std::string text_of(Profile profile) {
  if (profile == kLocks) return worst_locks(SIZE_MAX);
  return (profile == kWaiters ? read_contention_profile() : read_holder_profile()).folded();
}

std::string worst_locks(std::size_t most) {
  const std::string locks = read_lock_profile().to_string(most);
  return locks.empty() ? ""
                       : "The worst locks of " + this_process_in_words() + ":\n" + locks + kUnseen;
}

std::string this_process_in_words() {
  return "process " + std::to_string(getpid()) + " (" + program_invocation_short_name + ")";
}

}  // namespace parklot::internal::preload
