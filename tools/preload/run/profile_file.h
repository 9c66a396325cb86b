// The files to which parklot-run's options send the profiles.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_PROFILE_FILE_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_PROFILE_FILE_H_

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/tools/preload/run/descriptor.h"
#include "parklot/tools/preload/run/messages.h"
#include "parklot/tools/preload/run/program.h"
#include "parklot/tools/preload/run/request.h"

namespace parklot::internal::preload {

// The file of one profile. Opening it changes nothing that is there.
class ProfileFile {
 public:
  explicit ProfileFile(std::string name) : name_(std::move(name)), file_(open_file()) {
    if (!file_ || fstat(file_.number(), &status_) != 0) fail(last_failure());
    for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) is_stream_ |= share_with(stream);
  }

  [[nodiscard]] int number() const { return file_.number(); }

  // Whether it is also the launcher's standard output or error.
  [[nodiscard]] bool is_stream() const { return is_stream_; }

  // Such a stream may be a log, so it keeps what it has.
  [[nodiscard]] bool can_be_emptied() const { return S_ISREG(status_.st_mode) && !is_stream_; }

  // A terminal or /dev/null may well take two profiles.
  [[nodiscard]] bool collides_with(const ProfileFile& other) const {
    return S_ISREG(status_.st_mode) && identity_of(status_) == identity_of(other.status_);
  }

  // After either has returned false, last_failure() says why.
  [[nodiscard]] bool append(const std::string& text) const {
    // Some file systems report a failed write only at a close, and that of a copy will do.
    return write_all(number(), text) && Descriptor(dup(number())).close();
  }

  [[nodiscard]] bool replace_contents(const std::string& text) const {
    return (!can_be_emptied() || ftruncate(number(), 0) == 0) && append(text);
  }

  // A text that changes whenever anybody writes the file.
  [[nodiscard]] std::string revision() const {
    struct stat now = {};
    fstat(number(), &now);
    return absl::StrCat(now.st_size, " ", now.st_mtim.tv_sec, " ", now.st_mtim.tv_nsec);
  }

  [[nodiscard]] const std::string& name() const { return name_; }

  [[nodiscard]] std::string last_failure() const {
    return "cannot write the profile to " + name_ + ": " + last_error();
  }

 private:
  [[nodiscard]] int open_file() const {
    // As in `--profile ./server config`, where the file's name was forgotten.
    if (is_program(name_)) fail("will not overwrite the program " + name_ + " with a profile");
    const int file =
        open(name_.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY, 0666);
    if (file >= 0 || (errno != ENXIO && errno != EACCES)) return file;
    // /dev/stdout cannot be opened if it is a socket, as under systemd, or another user's pipe.
    const KeepErrno keep;
    for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) {
      if (identity_at(name_) == identity_of(stream))
        return fcntl(stream, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    }
    return -1;
  }

  // False if `stream` is another file. A regular one is made to append, since a write at its own
  // offset would land on the profile.
  [[nodiscard]] bool share_with(int stream) const {
    if (stream == number() || identity_of(stream) != identity_of(status_)) return false;
    if (S_ISREG(status_.st_mode) &&
        fcntl(stream, F_SETFL, fcntl(stream, F_GETFL) | O_APPEND) != 0) {
      fail(last_failure());
    }
    return true;
  }

  std::string name_;
  Descriptor file_;
  struct stat status_ = {};
  bool is_stream_ = false;
};

using ProfileFiles = std::array<std::optional<ProfileFile>, kProfiles>;

// All are opened before any is emptied, so that a mistake in one loses no earlier profile.
inline ProfileFiles open_files(const Request& request) {
  ProfileFiles files;
  for (std::size_t i = 0; i < kProfiles; ++i) {
    if (request.files[i].empty()) continue;
    ProfileFile file(request.files[i]);
    for (const std::optional<ProfileFile>& other : files) {
      if (other && file.collides_with(*other)) {
        fail("two profiles cannot share the file " + request.files[i]);
      }
    }
    files[i].emplace(std::move(file));
  }
  return files;
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_PROFILE_FILE_H_
