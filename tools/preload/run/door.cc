#include "parklot/tools/preload/run/door.h"

#include <sys/socket.h>

#include <array>
#include <cstddef>
#include <cstring>
#include <optional>
#include <string_view>
#include <thread>
#include <utility>

#include "parklot/tools/preload/run/descriptor.h"

namespace parklot::internal::preload {
namespace {

void let_in(const Store& store, const Descriptor& door) {
  std::array<char, 256> word{};
  sockaddr_un visitor = {};
  DescriptorMessage answer;
  answer.header.msg_name = &visitor;
  answer.header.msg_namelen = sizeof visitor;
  const ssize_t size = recvfrom(door.number(), word.data(), word.size(), 0,
                                reinterpret_cast<sockaddr*>(&visitor), &answer.header.msg_namelen);
  if (size < 0 || std::string_view(word.data(), static_cast<std::size_t>(size)) !=
                      store.name().substr(0, kPasswordSize))
    return;
  // Opened anew, since the lock on a slot belongs to the open file.
  const std::optional<Store> own = Store::open(store.name());
  if (own) {
    cmsghdr* rights = CMSG_FIRSTHDR(&answer.header);
    *rights = {
        .cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    const int number = own->number();
    std::memcpy(CMSG_DATA(rights), &number, sizeof number);
  } else {
    answer.header.msg_controllen = 0;
  }
  sendmsg(door.number(), &answer.header, MSG_DONTWAIT);
}

}  // namespace

void open_door(const Store& store) {
  Descriptor door(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const sockaddr_un address = door_of(store.name().c_str());
  if (bind(door.number(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) return;
  std::thread([&store, own = std::move(door)] {
    for (;;) let_in(store, own);
  }).detach();
}

}  // namespace parklot::internal::preload
