// The profile of `parklot-run --profile`. The program is often a script, or starts others, so each
// process adds its own lines to the file when it exits. Tools that read folded stacks sum them.
#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <system_error>

#include "parklot/parking/diagnostics.h"
#include "parklot/platform/internal/diagnostics/secure_environment.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tools/preload/names.h"

namespace parklot::internal::preload {
namespace {

// One write, unless it falls short, so that the lines of two processes do not mix.
bool write_all(int file, std::string_view text) {
  while (!text.empty()) {
    const ssize_t written = write(file, text.data(), text.size());
    if (written < 0 && errno != EINTR) return false;
    if (written > 0) text.remove_prefix(static_cast<std::size_t>(written));
  }
  return true;
}

class AppendedProfile {
 public:
  AppendedProfile() {
    const char* path = trusted_environment(kProfileVariable);
    if (path == nullptr) return;
    path_ = path;
    start_contention_profile();
    // A child starts afresh, so that no wait is counted twice.
    on_fork(nullptr, nullptr, start_contention_profile);
  }
  AppendedProfile(const AppendedProfile&) = delete;
  AppendedProfile& operator=(const AppendedProfile&) = delete;

  ~AppendedProfile() {
    if (path_.empty()) return;
    stop_contention_profile();
    const std::string lines = read_contention_profile().folded();
    if (lines.empty()) return;
    const int file = open(path_.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0666);
    if (file >= 0 && write_all(file, lines) && close(file) == 0) return;
    const std::string reason = std::generic_category().message(errno);
    warn(("cannot write the profile to " + path_ + ": " + reason).c_str());
  }

 private:
  std::string path_;
};

const AppendedProfile profile;

}  // namespace
}  // namespace parklot::internal::preload
