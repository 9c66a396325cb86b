#include "parklot/tools/preload/run/porter.h"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <csignal>
#include <cstddef>
#include <cstring>
#include <fstream>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

namespace parklot::internal::preload {
namespace {

void let_in(const Store& store, const Descriptor& door) {
  std::array<char, 256> word{};
  sockaddr_un visitor = {};
  DescriptorMessage answer;
  answer.header.msg_name = &visitor;
  answer.header.msg_namelen = sizeof visitor;
  const ssize_t size = recvfrom(door.number(), word.data(), word.size(), MSG_DONTWAIT,
                                reinterpret_cast<sockaddr*>(&visitor), &answer.header.msg_namelen);
  if (size < 0 || std::string_view(word.data(), static_cast<std::size_t>(size)) != store.name())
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

bool take_pending(int signal) {
  sigset_t one;
  sigemptyset(&one);
  sigaddset(&one, signal);
  const timespec at_once = {};
  return sigtimedwait(&one, nullptr, &at_once) == signal;
}

// The state follows the program's name, which is in brackets and may have any character.
bool is_stopped(pid_t process) {
  std::string text;
  std::getline(std::ifstream("/proc/" + std::to_string(process) + "/stat"), text, '\0');
  const std::size_t end = text.rfind(')');
  return end != std::string::npos && text.compare(end, 3, ") T") == 0;
}

}  // namespace

Descriptor open_door(const Store& store) {
  Descriptor door(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const sockaddr_un address = door_of(store.name().c_str());
  const bool is_bound =
      bind(door.number(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
  return is_bound ? std::move(door) : Descriptor(-1);
}

void serve_as_porter(const Store& store, const Descriptor& door, const Descriptor& questions,
                     pid_t launcher, pid_t program) {
  constexpr int kMillisecondsBetweenLooks = 250;
  std::array<pollfd, 2> wishes = {{{door.number(), POLLIN, 0}, {questions.number(), POLLIN, 0}}};
  auto& [at_door, from_launcher] = wishes;
  for (;;) {
    if (poll(wishes.data(), wishes.size(), kMillisecondsBetweenLooks) < 0) continue;
    if (at_door.revents != 0) let_in(store, door);
    int signal = 0;
    if (from_launcher.revents == 0) {
      if (from_launcher.fd >= 0 && is_stopped(launcher) && !is_stopped(program))
        kill(launcher, SIGCONT);
    } else if (!receive_from(questions, signal) || !send_to(questions, take_pending(signal))) {
      from_launcher.fd = -1;
    }
  }
}

}  // namespace parklot::internal::preload
