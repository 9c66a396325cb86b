// Runs the profiles that parklot-run has asked for. The program is often a script, or starts
// others, so each process adds its own lines to the files when it exits. Tools that read folded
// stacks sum them.
#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cstddef>
#include <string>
#include <system_error>

#include "parklot/parking/diagnostics.h"
#include "parklot/platform/internal/diagnostics/secure_environment.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tools/preload/descriptor.h"
#include "parklot/tools/preload/names.h"
#include "parklot/tools/preload/profile/quiet_write.h"
#include "parklot/tools/preload/profile/standard_error.h"
#include "parklot/tools/preload/profile/texts.h"
#include "parklot/tools/preload/report.h"

namespace parklot::internal::preload {
namespace {

constexpr std::size_t kLocksReported = 5;

std::string setting(const char* variable) {
  const char* value = trusted_environment(variable);
  return value != nullptr ? value : "";
}

void warn_of(const std::string& path, const std::string& reason) {
  write_to_standard_error("parklot: cannot write the profile to " + path + ": " + reason + "\n");
}

// `destination` is the value of one of kFileVariables.
void append(const std::string& destination, const std::string& lines) {
  if (lines.empty()) return;
  const std::string identity = destination.substr(0, destination.find('/'));
  const std::string path = destination.substr(identity.size());
  if (!identity.empty() && identity_at(path) != identity) {
    warn_of(path, "it leads elsewhere in this process");
    return;
  }
  // Without O_NONBLOCK, opening a FIFO whose reader has gone would wait for ever.
  Descriptor file(open(path.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0666));
  if (file && fcntl(file.number(), F_SETFL, O_APPEND) == 0 && write_quietly(file.number(), lines) &&
      file.close()) {
    return;
  }
  warn_of(path, std::generic_category().message(errno));
}

// The program may still fork after this, from a later destructor.
constinit std::atomic<bool> has_ended = false;

class Profiles {
 public:
  Profiles() {
    for (std::size_t i = 0; i < kProfiles; ++i) destinations_[i] = setting(kFileVariables[i]);
    remember_standard_error();
    start();
  }
  Profiles(const Profiles&) = delete;
  Profiles& operator=(const Profiles&) = delete;

  ~Profiles() {
    has_ended = true;
    stop_contention_profile();
    stop_holder_profile();
    for (const Profile profile : {kWaiters, kHolders, kLocks}) {
      if (!destinations_[profile].empty()) append(destinations_[profile], text_of(profile));
    }
    if (!reporter_.empty()) report();
  }

  // A forked child starts afresh, so that no wait is counted twice.
  void start() const {
    if (has_ended) return;
    const bool by_lock = listens_ || !reporter_.empty() || !destinations_[kLocks].empty();
    if (by_lock || !destinations_[kWaiters].empty()) start_contention_profile();
    if (by_lock || !destinations_[kHolders].empty()) start_holder_profile();
  }

 private:
  // Only the first process says that it has nothing to say, since a script may start thousands.
  void report() const {
    std::string text = worst_locks(kLocksReported);
    if (text.empty() && reporter_ == std::to_string(getpid())) {
      text = no_waits_in(this_process_in_words());
    }
    if (!text.empty()) write_to_standard_error("parklot-run: " + text);
  }

  std::array<std::string, kProfiles> destinations_;
  std::string reporter_ = setting(kReportVariable);
  bool listens_ = !setting(kListenVariable).empty();
};

const Profiles profiles;

[[gnu::constructor]] void restart_in_children() {
  on_fork(nullptr, nullptr, [] { profiles.start(); });
}

}  // namespace
}  // namespace parklot::internal::preload
