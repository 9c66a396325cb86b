#include "parklot/tools/preload/run/program.h"

#include <elf.h>
#include <endian.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <system_error>

namespace parklot::internal::preload {
namespace {

// The kernel follows this many "#!" lines.
constexpr int kMostInterpreters = 5;

bool is_runnable(const std::string& path) {
  std::error_code error;
  return std::filesystem::is_regular_file(path, error) && access(path.c_str(), X_OK) == 0;
}

template <typename T>
std::optional<T> read_at(std::ifstream& file, std::uint64_t offset) {
  T value{};
  file.clear();
  file.seekg(static_cast<std::streamoff>(offset));
  if (!file.read(reinterpret_cast<char*>(&value), sizeof value)) return std::nullopt;
  return value;
}

std::optional<Elf64_Ehdr> read_elf_header(std::ifstream& file) {
  const auto header = read_at<Elf64_Ehdr>(file, 0);
  return header && std::memcmp(header->e_ident, ELFMAG, SELFMAG) == 0 ? header : std::nullopt;
}

// The path of the loader that the program asks for, or nothing if it is static.
std::optional<std::string> read_loader(std::ifstream& file, const Elf64_Ehdr& header) {
  for (std::uint64_t i = 0; i < header.e_phnum; ++i) {
    const auto segment = read_at<Elf64_Phdr>(file, header.e_phoff + i * header.e_phentsize);
    if (!segment || segment->p_type != PT_INTERP) continue;
    std::string loader;
    std::getline(file.seekg(static_cast<std::streamoff>(segment->p_offset)), loader, '\0');
    return loader;
  }
  return std::nullopt;
}

std::optional<std::string> read_interpreter(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  std::array<char, 256> line{};
  file.get(line.data(), line.size());
  if (line[0] != '#' || line[1] != '!') return std::nullopt;
  std::string interpreter;
  std::istringstream(&line[2]) >> interpreter;
  return interpreter;
}

// The rule of capabilities(7). The file's effective bit always counts. Otherwise the program gains
// those of the file's permitted capabilities that are in the caller's bounding set, and those of
// its inheritable ones that are the caller's too.
bool gains_capabilities(const std::string& path, bool may_gain_rights) {
  vfs_ns_cap_data file = {};
  if (getuid() == 0 || getxattr(path.c_str(), "security.capability", &file, sizeof file) <= 0)
    return false;
  // They read as version 3 only if they are for another user namespace.
  if ((le32toh(file.magic_etc) & VFS_CAP_REVISION_MASK) == VFS_CAP_REVISION_3) return false;
  if ((le32toh(file.magic_etc) & VFS_CAP_FLAGS_EFFECTIVE) != 0) return true;
  __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3, .pid = 0};
  std::array<__user_cap_data_struct, VFS_CAP_U32> caller{};
  syscall(SYS_capget, &header, caller.data());
  for (unsigned long capability = 0; capability < 32 * caller.size(); ++capability) {
    const auto& [permitted, inheritable] = file.data[CAP_TO_INDEX(capability)];
    std::uint32_t gained = le32toh(inheritable) & caller[CAP_TO_INDEX(capability)].inheritable;
    if (prctl(PR_CAPBSET_READ, capability, 0, 0, 0) == 1) gained |= le32toh(permitted);
    if (!may_gain_rights) gained &= caller[CAP_TO_INDEX(capability)].permitted;
    if ((gained >> capability % 32 & 1) != 0) return true;
  }
  return false;
}

// The loader ignores LD_PRELOAD in a program that starts with more rights than its caller.
const char* find_privilege(const std::string& path) {
  struct stat file = {};
  struct statvfs disk = {};
  if (stat(path.c_str(), &file) != 0) return nullptr;
  if (statvfs(path.c_str(), &disk) == 0 && (disk.f_flag & ST_NOSUID) != 0) return nullptr;
  const bool may_gain_rights = prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) != 1;
  if (gains_capabilities(path, may_gain_rights)) return " has file capabilities";
  if (!may_gain_rights) return nullptr;
  if ((file.st_mode & S_ISUID) != 0 && file.st_uid != getuid()) return " is set-user-ID";
  const bool sets_group = (file.st_mode & S_ISGID) != 0 && (file.st_mode & S_IXGRP) != 0;
  return sets_group && file.st_gid != getgid() ? " is set-group-ID" : nullptr;
}

bool is_glibcs_loader(const std::string& path) {
  return std::filesystem::path(path).filename().string().starts_with("ld-linux");
}

std::optional<Obstacle> find_obstacle_in_binary(const std::string& path,
                                                const std::string& library) {
  if (const char* privilege = find_privilege(path)) return Obstacle{path + privilege};
  std::ifstream file(path, std::ios::binary);
  std::ifstream library_file(library, std::ios::binary);
  const auto header = read_elf_header(file);
  const auto ours = read_elf_header(library_file);
  if (!header || !ours) return std::nullopt;
  if (header->e_ident[EI_CLASS] != ELFCLASS64 || header->e_machine != ours->e_machine) {
    return Obstacle{path + " is for another kind of CPU, or has 32 bits", true};
  }
  const std::optional<std::string> loader = read_loader(file, *header);
  if (!loader) {
    // The loader itself can be run, and then preloads as usual.
    return is_glibcs_loader(path) ? std::nullopt
                                  : std::optional(Obstacle{path + " is statically linked"});
  }
  if (loader->find("ld-musl") != std::string::npos) return Obstacle{path + " uses musl", true};
  return std::nullopt;
}

}  // namespace

std::optional<std::string> find_program(const std::string& name) {
  if (name.find('/') != std::string::npos) {
    return is_runnable(name) ? std::optional(name) : std::nullopt;
  }
  const char* variable = std::getenv("PATH");  // NOLINT(concurrency-mt-unsafe)
  std::istringstream folders(std::string(variable != nullptr ? variable : "/bin:/usr/bin") + ":");
  for (std::string folder; std::getline(folders, folder, ':');) {
    std::string path = (folder.empty() ? "." : folder) + "/" + name;
    if (is_runnable(path)) return path;
  }
  return std::nullopt;
}

bool is_program(const std::string& path) {
  if (!is_runnable(path)) return false;
  std::ifstream file(path, std::ios::binary);
  return read_elf_header(file) || read_interpreter(path);
}

bool links_address_sanitizer(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  const auto header = read_elf_header(file);
  if (!header || header->e_ident[EI_CLASS] != ELFCLASS64) return false;
  for (std::uint64_t i = 0; i < header->e_shnum; ++i) {
    const auto section = read_at<Elf64_Shdr>(file, header->e_shoff + i * header->e_shentsize);
    // The one table of strings that is loaded has the names of the libraries.
    if (!section || section->sh_type != SHT_STRTAB || (section->sh_flags & SHF_ALLOC) == 0)
      continue;
    file.seekg(static_cast<std::streamoff>(section->sh_offset));
    std::string name;
    for (std::uint64_t read = 0; read < section->sh_size && std::getline(file, name, '\0');) {
      if (name.starts_with("libasan.so") || name.starts_with("libclang_rt.asan")) return true;
      read += name.size() + 1;
    }
  }
  return false;
}

std::optional<Obstacle> find_obstacle(const std::string& path, const std::string& library) {
  std::string binary = path;
  for (int depth = 0; depth < kMostInterpreters; ++depth) {
    const std::optional<std::string> interpreter = read_interpreter(binary);
    if (!interpreter || !is_runnable(*interpreter)) break;
    binary = *interpreter;
  }
  return find_obstacle_in_binary(binary, library);
}

}  // namespace parklot::internal::preload
