// The store: the file in memory in which all the processes under one parklot-run keep their
// records.
//
// It is a memfd that belongs to the collector (run/collector.h). It is huge, but only the pages
// that are written take memory. Each process claims one slot, maps that alone, and closes its
// descriptor. A fork and an exec each begin a new slot.
//
// Before it writes to its slot, a process locks that part of the file. Such a lock belongs to the
// open file, which the mapping keeps open. So the kernel frees it just when the mapping goes,
// however the process ends, and the collector then knows that the records are final.
#ifndef PARKLOT_TOOLS_PRELOAD_STORE_LAYOUT_H_
#define PARKLOT_TOOLS_PRELOAD_STORE_LAYOUT_H_

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "parklot/parking/internal/diagnostics/records/module_table.h"
#include "parklot/parking/internal/diagnostics/records/records.h"

namespace parklot::internal::preload {

// It stands in the place of slot zero.
struct StoreHeader {
  std::atomic<std::uint64_t> last_claimed;
  std::uint64_t slots;
  std::atomic<pid_t> first_process;
};

struct Slot {
  // Written last. Zero until the fields down to `folder` are ready.
  std::atomic<pid_t> process;
  FixedText<256> name;
  FixedPath program;
  FixedPath folder;
  Records records;
};

constexpr std::size_t kLargestPage = std::size_t{64} * 1024;
constexpr std::size_t kSlotSize = (sizeof(Slot) / kLargestPage + 1) * kLargestPage;

constexpr off_t offset_of_slot(std::uint64_t number) {
  return static_cast<off_t>(number * kSlotSize);
}

// For F_OFD_SETLK and F_OFD_GETLK.
inline struct flock lock_on_slot(std::uint64_t number) {
  struct flock lock = {};
  lock.l_type = F_WRLCK;
  lock.l_start = offset_of_slot(number);
  lock.l_len = 1;
  return lock;
}

// The store's name is that of its memfd, and says how to reach it. It has four parts:
//
//   - The name of the door, a socket for a process that cannot use the path, such as another
//   user's.
//   - A secret, since anyone can see the door's name. The door answers these two with an open file.
//   - A second secret, which is never sent. By it a process knows that the file is the right one.
//   - The path of the collector's descriptor, in /proc.
//
// One release of parklot-run may run under another, so a change to Slot needs a new prefix, which
// must not begin with the old one.
constexpr std::string_view kStorePrefix = "parklot-store-";
constexpr std::size_t kDoorNameSize = kStorePrefix.size() + 16;
constexpr std::size_t kPasswordSize = kDoorNameSize + 16;
constexpr std::size_t kPathInName = kPasswordSize + 16;
constexpr std::size_t kLongestStoreName = 128;
// What /proc puts before the name.
constexpr std::string_view kMemfdPrefix = "/memfd:";

// It is abstract: its path begins with a null.
inline sockaddr_un door_of(const char* store) {
  sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = {}};
  std::copy_n(store, kDoorNameSize, &address.sun_path[1]);
  return address;
}

// A message with one byte, and with room for one descriptor.
struct DescriptorMessage {
  DescriptorMessage() {
    header.msg_iov = &piece;
    header.msg_iovlen = 1;
    header.msg_control = &control;
    header.msg_controllen = sizeof control;
  }
  DescriptorMessage(const DescriptorMessage&) = delete;
  DescriptorMessage& operator=(const DescriptorMessage&) = delete;

  char byte = 0;
  iovec piece = {&byte, 1};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr header = {};
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_STORE_LAYOUT_H_
