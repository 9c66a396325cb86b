#include "parklot/platform/internal/os_basics.h"

#ifndef _WIN32
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>
#endif
#ifdef __linux__
#include <sys/syscall.h>
#endif

#include <array>
#include <cstddef>
#include <cstdlib>
#include <string_view>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/win32.h"

namespace parklot::internal {

#ifdef _WIN32

void* map_zeroes(std::size_t size, void* /*wish*/) noexcept {
  const KeepLastError keep;
  void* pages = VirtualAlloc(nullptr, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
  if (pages == nullptr)
    fatal("the system refused VirtualAlloc, so there is no memory for the tables");
  return pages;
}

void warn(const char* message) noexcept {
  // One write, and no stdio: its lock or its allocator may be what went wrong.
  const KeepLastError keep;
  std::array<char, 512> line{};
  std::size_t size = std::string_view("parklot: ").copy(line.data(), line.size());
  size += std::string_view(message).copy(&line[size], line.size() - size - 1);
  line[size++] = '\n';
  DWORD written = 0;
  WriteFile(GetStdHandle(STD_ERROR_HANDLE), line.data(), static_cast<DWORD>(size), &written,
            nullptr);
}

#else

namespace {

iovec piece(std::string_view text) { return {const_cast<char*>(text.data()), text.size()}; }

}  // namespace

void* map_zeroes(std::size_t size, void* wish) noexcept {
  const KeepErrno keep;
  void* pages = mmap(wish, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (pages == MAP_FAILED) fatal("the system refused mmap, so there is no memory for the tables");
  return pages;
}

void warn(const char* message) noexcept {
  // One write, and no stdio: its lock or its allocator may be what went wrong.
  const KeepErrno keep;
  const std::array<iovec, 3> line = {piece("parklot: "), piece(message), piece("\n")};
#ifdef __linux__
  // Raw, because writev is a cancellation point.
  syscall(SYS_writev, STDERR_FILENO, line.data(), line.size());
#else
  [[maybe_unused]] const ssize_t written = writev(STDERR_FILENO, line.data(), line.size());
#endif
}

#endif

void fatal(const char* message) noexcept {
  warn(message);
  std::abort();
}

}  // namespace parklot::internal
