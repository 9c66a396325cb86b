// How copies of parklot find the one ProcessBlock on Windows.
//
// Copies meet in a small named file mapping, which the system creates or opens in one step. Its
// creator never closes it, so it lasts as long as the process, whichever DLLs are unloaded.
#ifdef _WIN32

#include <array>
#include <atomic>
#include <cstdio>

#include "parklot/platform/internal/os_basics.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/sharing/process_block.h"
#include "parklot/platform/internal/win32.h"

namespace parklot::internal {
namespace {

// The mapping holds the block of each kTableLayout. Every release must keep it and its name.
using Directory = std::array<std::atomic<ProcessBlock*>, 256>;

constinit std::atomic<ProcessBlock*> own_block{nullptr};

// Returns the block in `place`, after putting `offered` or else a new one there if it has none.
ProcessBlock* settle(std::atomic<ProcessBlock*>& place, ProcessBlock* offered = nullptr) {
  ProcessBlock* found = place.load();
  if (found != nullptr) return found;
  auto* mine =
      offered != nullptr ? offered : static_cast<ProcessBlock*>(map_zeroes(sizeof(ProcessBlock)));
  if (place.compare_exchange_strong(found, mine)) return mine;
  if (offered == nullptr) VirtualFree(mine, 0, MEM_RELEASE);
  return found;
}

// Null if the system refuses, as in some sandboxes.
Directory* open_directory() {
  // With the time of its start, no other process has this name or can take it in advance.
  std::array<FILETIME, 4> times{};
  GetProcessTimes(GetCurrentProcess(), &times[0], &times[1], &times[2], &times[3]);
  std::array<char, 64> name{};
  static_cast<void>(std::snprintf(name.data(), name.size(), "Local\\parklot-%lx-%lx-%lx",
                                  GetCurrentProcessId(), times[0].dwHighDateTime,
                                  times[0].dwLowDateTime));
  HANDLE mapping = CreateFileMappingA(INVALID_HANDLE_VALUE, nullptr, PAGE_READWRITE, 0,
                                      sizeof(Directory), name.data());
  if (mapping == nullptr) return nullptr;
  const bool is_creator = GetLastError() != ERROR_ALREADY_EXISTS;
  void* view = MapViewOfFile(mapping, FILE_MAP_WRITE, 0, 0, sizeof(Directory));
  if (!is_creator) CloseHandle(mapping);
  return static_cast<Directory*>(view);
}

ProcessBlock& join_the_other_copies() {
  const KeepLastError keep;
  Directory* directory = open_directory();
  if (directory == nullptr) {
    ProcessBlock& block = *settle(own_block);
    warn_cannot_share(block, "others, since the system refused a named file mapping");
    return block;
  }
  ProcessBlock& block = *settle(own_block, settle((*directory)[kTableLayout]));
  for (const auto& other : *directory) {
    if (other != nullptr && other != &block) warn_cannot_share(block, "a copy of another release");
  }
  UnmapViewOfFile(directory);
  return block;
}

PARKLOT_INTERNAL_AT_LOAD(join_at_load) { process_block(); }

}  // namespace

ProcessBlock& process_block() noexcept {
  ProcessBlock* block = own_block.load(kAcquire);
  return block != nullptr ? *block : join_the_other_copies();
}

}  // namespace parklot::internal

#endif  // _WIN32
