// What linking the diagnostics does by itself: the profiles that the environment asks for, and the
// reports of inversions.
#include <array>
#include <cstddef>
#include <cstdio>
#include <filesystem>
#include <string>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/calls/inversions.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/diagnostics/records/recorder.h"
#include "parklot/platform/internal/diagnostics/secure_environment.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"

// The builds name this to the linker, so that a program gets this file without referring to it.
extern "C" PARKLOT_INTERNAL_API void parklot_link_diagnostics() {}

namespace parklot::internal {
namespace {

// The file that an environment variable names. False if there is none, or it cannot be written.
class ProfileFile {
 public:
  ProfileFile() = default;

  explicit ProfileFile(const char* variable) {
    const char* name = trusted_environment(variable);
    if (name == nullptr || *name == '\0') return;
    // Absolute, since the program may change its directory.
    std::error_code error;
    path_ = std::filesystem::absolute(name, error).string();
    if (error) path_ = name;
    // Tried now, so that nobody waits for a profile that cannot be written.
    if (!try_write("")) path_.clear();
  }

  explicit operator bool() const { return !path_.empty(); }

  // Gives the file up, and says so, if `other` has it too.
  void yield_to(const ProfileFile& other) {
    if (!*this || !other || !leads_to(other.path_)) return;
    warn(absl::StrCat("two profiles cannot share the file ", path_, ", so only one is written")
             .c_str());
    path_.clear();
  }

  void write(const ContentionProfile& profile) const {
    if (!try_write(profile.folded()) || profile.dropped_records == 0) return;
    warn(absl::StrCat("the profile had no room for ", profile.dropped_records, " records of ",
                      profile.dropped_time.count(), " us in all")
             .c_str());
  }

  void write(const std::string& text) const { static_cast<void>(try_write(text)); }

 private:
  [[nodiscard]] bool leads_to(const std::string& other_path) const {
    std::error_code error;
    return std::filesystem::equivalent(path_, other_path, error);
  }

  [[nodiscard]] bool try_write(const std::string& text) const {
    // If the file is also standard output or error, it is written through that stream. Opening it
    // again would erase the program's output, and any log that the file held before.
    std::FILE* const shared = leads_to("/dev/stdout")   ? stdout
                              : leads_to("/dev/stderr") ? stderr
                                                        : nullptr;
    if (std::FILE* file = shared != nullptr ? shared : std::fopen(path_.c_str(), "wb")) {
      const bool written = std::fwrite(text.data(), 1, text.size(), file) == text.size();
      if ((shared != nullptr ? std::fflush(file) : std::fclose(file)) == 0 && written) return true;
    }
    const std::string reason = std::generic_category().message(this_thread_errno());
    warn(absl::StrCat("cannot write the profile to ", path_, ": ", reason).c_str());
    return false;
  }

  std::string path_;
};

class WhileLoaded {
 public:
  WhileLoaded() {
    start_reporting_inversions();
    // Another copy of the diagnostics may be on the job already.
    const auto& observers = hook_state().observers;
    const bool may_see_waiters = observers.contention == nullptr;
    const bool may_see_holders = observers.blame == nullptr;
    if (may_see_waiters) waiters_ = ProfileFile("PARKLOT_PROFILE");
    if (may_see_holders) holders_ = ProfileFile("PARKLOT_PROFILE_HOLDERS");
    if (may_see_holders) pprof_ = ProfileFile("PARKLOT_PROFILE_PPROF");
    if (may_see_waiters && may_see_holders) locks_ = ProfileFile("PARKLOT_PROFILE_LOCKS");
    const std::array files = {&waiters_, &holders_, &locks_, &pprof_};
    for (std::size_t i = 0; i < files.size(); ++i) {
      for (std::size_t earlier = 0; earlier < i; ++earlier) files[i]->yield_to(*files[earlier]);
      if (*files[i]) process_ = this_process_id();
    }
    if (waiters_ || locks_) start_contention_profile();
    if (holders_ || locks_ || pprof_) start_holder_profile();
  }
  WhileLoaded(const WhileLoaded&) = delete;
  WhileLoaded& operator=(const WhileLoaded&) = delete;

  ~WhileLoaded() {
    // This code may be about to be unloaded.
    recorder::stop_observing();
    stop_reporting_inversions();
    // A forked child leaves the files to its parent.
    if (process_ == 0 || process_ != this_process_id()) return;
    if (waiters_) waiters_.write(read_contention_profile());
    if (holders_) holders_.write(read_holder_profile());
    if (locks_) locks_.write(read_lock_profile().to_string());
    if (pprof_) pprof_.write(read_pprof_profile());
  }

 private:
  ProfileFile waiters_;
  ProfileFile holders_;
  ProfileFile locks_;
  ProfileFile pprof_;
  std::uint32_t process_ = 0;
};

// Ahead of the program's own static objects, so that their constructors and destructors count.
[[gnu::init_priority(102)]] const WhileLoaded while_loaded;

}  // namespace
}  // namespace parklot::internal
