// An epoll loop that serves a timer of its own, and a queue that another thread keeps full. It
// needs no liburing. It exits with 0 once the timer has ticked three times and every item has
// arrived.
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <coroutine>
#include <cstdint>
#include <exception>
#include <optional>
#include <thread>

#include "parklot/parking/async_port.h"
#include "parklot/primitives/async_waits.h"

namespace {

// The least that a coroutine needs: it starts at once, and frees itself at its end.
struct Detached {
  struct promise_type {
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

Detached consume(parklot::AsyncPort& port, parklot::RingQueue<int>& queue, std::uint64_t& count) {
  for (;;) {
    const std::optional<int> item = co_await parklot::AsyncPop(port, queue);
    if (!item) co_return;
    ++count;
  }
}

bool watch(int epoll, int fd) {
  epoll_event interest{.events = EPOLLIN, .data = {.fd = fd}};
  return epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &interest) == 0;
}

}  // namespace

int main() {
  parklot::AsyncPort port;
  const int epoll = epoll_create1(EPOLL_CLOEXEC);
  const int timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
  const timespec period{.tv_sec = 0, .tv_nsec = 10'000'000};
  const itimerspec setting{.it_interval = period, .it_value = period};
  if (!watch(epoll, port.fd()) || !watch(epoll, timer)) return 2;
  if (timerfd_settime(timer, 0, &setting, nullptr) != 0) return 2;

  parklot::RingQueue<int> queue(1024);
  std::uint64_t sent = 0;
  std::uint64_t received = 0;
  std::jthread producer([&] {
    while (queue.push(1)) ++sent;
  });
  consume(port, queue, received);

  for (int ticks = 0; port.pending() != 0;) {
    epoll_event event{};
    if (epoll_wait(epoll, &event, 1, -1) != 1) continue;
    if (event.data.fd == port.fd()) {
      port.dispatch();
    } else if (std::uint64_t expirations = 0; read(timer, &expirations, sizeof expirations) > 0) {
      if (++ticks == 3) queue.close();
    }
  }
  producer.join();
  return sent == received ? 0 : 1;
}
