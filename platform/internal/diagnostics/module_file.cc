#include "parklot/platform/internal/diagnostics/module_file.h"

#ifdef __linux__
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#endif

#include <array>
#include <cinttypes>
#include <cstddef>
#include <filesystem>
#include <system_error>

namespace parklot::internal {
namespace {

namespace fs = std::filesystem;

#ifdef __linux__

// The descriptor, or -1 unless the path leads to that very file.
int open_if_same(const std::string& path, const Module& module) {
  struct stat status = {};
  if (stat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return -1;
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (file < 0) return -1;
  FileStart start{};
  if (pread(file, start.data(), sizeof start, 0) > 0 &&
      fingerprint_of(start) == module.fingerprint) {
    return file;
  }
  close(file);
  return -1;
}

// The kernel's path for the file at that address. Its lines begin "START-END ", in hexadecimal.
// They are not read by a stream, which cannot be told to close on exec, and obeys the locale.
std::string mapped_at(std::uint64_t address, const ProcessPlace& process) {
  std::string maps;
  if (const int file = open((process.proc + "/maps").c_str(), O_RDONLY | O_CLOEXEC); file >= 0) {
    std::array<char, 4096> piece{};
    for (ssize_t size = 0; (size = read(file, piece.data(), piece.size())) > 0;) {
      maps.append(piece.data(), static_cast<std::size_t>(size));
    }
    close(file);
  }
  for (std::size_t at = 0, end = 0; (end = maps.find('\n', at)) != maps.npos; at = end + 1) {
    const std::string line = maps.substr(at, end - at);
    char* dash = nullptr;
    if (line.find('/') != line.npos && std::strtoumax(line.c_str(), &dash, 16) <= address &&
        address < std::strtoumax(dash + 1, nullptr, 16)) {
      return line.substr(line.find('/'));
    }
  }
  return {};
}

// Tries `path` first, and changes it if another does better.
int find_file(const Module& module, std::string& path, const ProcessPlace& process) {
  int file = -1;
  const auto is_at = [&](const std::string& place) {
    return (file = open_if_same(place, module)) >= 0;
  };
  // The program's link in /proc outlasts even its removal. After `ld.so ./program` it is the
  // loader.
  if (module.is_program != 0 && (is_at(process.program) || is_at(process.proc + "/exe"))) {
    path = process.program;
    return file;
  }
  // As for a library in a memfd.
  constexpr std::string_view kSelf = "/proc/self";
  if (is_at(path) || (path.starts_with(kSelf) && is_at(process.proc + path.substr(kSelf.size())))) {
    return file;
  }
  if (std::string mapped = mapped_at(module.start, process); is_at(mapped)) {
    path = std::move(mapped);
  } else if (module.is_program != 0) {
    path = process.program;
  }
  return file;
}

#else

int find_file(const Module& /*module*/, std::string& /*path*/, const ProcessPlace& /*process*/) {
  return -1;
}

#endif

}  // namespace

ProcessPlace ProcessPlace::own() {
  // Through the thread, since /proc/self has no files once the first thread has ended.
  constexpr const char* kProc = "/proc/thread-self";
  std::error_code error;
  std::string program = fs::read_symlink(fs::path(kProc) / "exe", error).string();
  constexpr std::string_view kDeleted = " (deleted)";
  if (program.ends_with(kDeleted)) program.resize(program.size() - kDeleted.size());
  return {kProc, program.empty() ? "program" : program, fs::current_path(error).string()};
}

std::shared_ptr<ModuleFile> ModuleFiles::open(const Module& module, std::string_view path,
                                              const ProcessPlace& process) {
  std::erase_if(known_, [](const auto& entry) { return entry.second.expired(); });
  std::string place = (fs::path(process.folder) / path).string();
  const std::pair key(module.fingerprint, place);
  if (const auto known = known_.find(key); known != known_.end()) return known->second.lock();
  const int descriptor = find_file(module, place, process);
  auto file = std::make_shared<ModuleFile>(module, std::move(place), descriptor);
  if (descriptor >= 0) known_.emplace(key, file);
  return file;
}

}  // namespace parklot::internal
