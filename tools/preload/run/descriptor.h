// Open files and sockets.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_DESCRIPTOR_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_DESCRIPTOR_H_

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <cstddef>
#include <filesystem>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>
#include <vector>

namespace parklot::internal::preload {

// False if the call that should have opened it has failed.
class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  ~Descriptor() {
    if (number_ >= 0) ::close(number_);
  }

  explicit operator bool() const { return number_ >= 0; }
  [[nodiscard]] int number() const { return number_; }

  // Some file systems report a failed write only now.
  bool close() { return ::close(std::exchange(number_, -1)) == 0; }

 private:
  int number_;
};

// The same text for every path and descriptor of one file.
inline std::string identity_of(const struct stat& file) {
  return std::to_string(file.st_dev) + ":" + std::to_string(file.st_ino);
}

inline std::string identity_of(int descriptor) {
  struct stat file = {};
  return fstat(descriptor, &file) == 0 ? identity_of(file) : "";
}

// Empty if the path leads to no file.
inline std::string identity_at(const std::string& path) {
  struct stat file = {};
  return stat(path.c_str(), &file) == 0 ? identity_of(file) : "";
}

// Closes this process's descriptors, but for those that `keeps`.
template <typename Keeps>
void close_descriptors_but(Keeps keeps) {
  std::vector<int> numbers;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd", error)) {
    numbers.push_back(std::stoi(entry.path().filename()));
  }
  for (const int number : numbers) {
    if (!keeps(number)) close(number);
  }
}

// Lets go of its file, and keeps its number from being reused.
inline void point_at_nothing(int descriptor) {
  dup2(Descriptor(open("/dev/null", O_WRONLY | O_CLOEXEC)).number(), descriptor);
}

// It is not getpid() if /proc belongs to an outer namespace.
inline std::string own_id_in_proc() {
  std::error_code error;
  return std::filesystem::read_symlink("/proc/self", error);
}

// Two ends of a socket that keeps messages apart. Both are false if the system refuses it.
inline std::pair<Descriptor, Descriptor> make_channel() {
  std::array ends = {-1, -1};
  socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data());
  return {Descriptor(ends[0]), Descriptor(ends[1])};
}

inline bool has_message_within(const Descriptor& channel, std::chrono::milliseconds time) {
  pollfd wish = {channel.number(), POLLIN, 0};
  return poll(&wish, 1, static_cast<int>(time.count())) > 0;
}

// Each is false if the other end has gone.
template <typename Message>
bool send_to(const Descriptor& channel, const Message& message) {
  return TEMP_FAILURE_RETRY(send(channel.number(), &message, sizeof message, MSG_NOSIGNAL)) > 0;
}

template <typename Message>
bool receive_from(const Descriptor& channel, Message& message) {
  return TEMP_FAILURE_RETRY(recv(channel.number(), &message, sizeof message, 0)) > 0;
}

// It waits for a full pipe, even if the program has made that non-blocking.
inline bool write_all(int file, std::string_view text) {
  while (!text.empty()) {
    const ssize_t written = write(file, text.data(), text.size());
    if (written >= 0) {
      text.remove_prefix(static_cast<std::size_t>(written));
    } else if (pollfd wish = {file, POLLOUT, 0}; errno == EAGAIN) {
      poll(&wish, 1, -1);
    } else if (errno != EINTR) {
      return false;
    }
  }
  return true;
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_DESCRIPTOR_H_
