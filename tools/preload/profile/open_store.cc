#include "parklot/tools/preload/profile/open_store.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <string_view>

#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/store_layout.h"

namespace parklot::internal::preload {
namespace {

// The collector may have ended, and another process may have its id or its door's name.
bool leads_to(const char* path, std::string_view store) {
  std::array<char, 256> target{};
  return readlink(path, target.data(), target.size() - 1) > 0 &&
         std::string_view(&target[kMemfdPrefix.size()]).starts_with(store);
}

int ask_at_door(const char* store) {
  const int channel = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  if (channel < 0) return -1;
  // The program goes on without a profile, rather than wait long for a collector that is stopped.
  const timeval patience = {5, 0};
  setsockopt(channel, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  setsockopt(channel, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  const sockaddr_un door = door_of(store);
  const auto* address = reinterpret_cast<const sockaddr*>(&door);
  DescriptorMessage answer;
  int file = -1;
  // Bound with no name, it gets one from the kernel, to which the answer can go.
  if (bind(channel, address, sizeof(sa_family_t)) == 0 &&
      connect(channel, address, sizeof door) == 0 &&
      send(channel, store, kPasswordSize, MSG_NOSIGNAL) > 0) {
    ssize_t size = 0;
    // Each signal starts the timeout afresh.
    for (int tries = 0; tries < 100 && (tries == 0 || (size < 0 && errno == EINTR)); ++tries) {
      size = recvmsg(channel, &answer.header, MSG_CMSG_CLOEXEC);
    }
    const cmsghdr* rights = size > 0 ? CMSG_FIRSTHDR(&answer.header) : nullptr;
    if (rights != nullptr) std::memcpy(&file, CMSG_DATA(rights), sizeof file);
  }
  close(channel);
  if (file < 0) return -1;
  std::array<char, 32> path{};
  static_cast<void>(std::snprintf(path.data(), path.size(), "/proc/self/fd/%d", file));
  if (leads_to(path.data(), store)) return file;
  close(file);
  return -1;
}

}  // namespace

int open_store(const char* store) {
  if (std::strlen(store) <= kPathInName || !std::string_view(store).starts_with(kStorePrefix))
    return -1;
  const char* const path = store + kPathInName;
  // It is raw so that no other library sees it.
  const long file =
      leads_to(path, store) ? syscall(SYS_openat, AT_FDCWD, path, O_RDWR | O_CLOEXEC) : -1;
  return file >= 0 ? static_cast<int>(file) : ask_at_door(store);
}

std::uint64_t claim_slot(int store) {
  void* const page =
      mmap(nullptr, sizeof(StoreHeader), PROT_READ | PROT_WRITE, MAP_SHARED, store, 0);
  if (page == MAP_FAILED) return 0;
  auto* header = static_cast<StoreHeader*>(page);
  const std::uint64_t number = header->last_claimed.fetch_add(1, kRelaxed) + 1;
  struct flock lock = lock_on_slot(number);
  const bool is_ours = number < header->slots && fcntl(store, F_OFD_SETLK, &lock) == 0;
  munmap(page, sizeof(StoreHeader));
  return is_ours ? number : 0;
}

}  // namespace parklot::internal::preload
