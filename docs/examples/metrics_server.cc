// A server that offers its locks' metrics to Prometheus, and its holder profile to pprof. It prints
// the port that it has chosen, on 127.0.0.1:
//
//   /metrics            For Prometheus.
//   /debug/pprof/mutex  For `go tool pprof`.
//   /order              Stands for its real work.
//   /quit
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <cstdio>
#include <iostream>
#include <mutex>
#include <string>
#include <thread>

#include "parklot/docs/examples/lock_metrics.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/primitives/mutex.h"

parklot::Mutex ledger_mutex;

// Holds the lock while another thread waits for it.
[[gnu::noinline]] void take_order() {
  std::jthread clerk;
  const std::lock_guard lock(ledger_mutex);
  clerk = std::jthread([] { const std::lock_guard own(ledger_mutex); });
  while (parklot::parked_threads().empty()) std::this_thread::yield();
  std::this_thread::sleep_for(std::chrono::milliseconds(2));
}

std::string response(const std::string& type, const std::string& body) {
  return "HTTP/1.0 200 OK\r\nContent-Type: " + type + "\r\n\r\n" + body;
}

std::string answer(const std::string& request) {
  if (request.starts_with("GET /metrics ")) {
    return response("text/plain; version=0.0.4", lock_metrics(parklot::read_lock_profile()));
  }
  if (request.starts_with("GET /debug/pprof/mutex")) {
    return response("application/octet-stream", parklot::read_pprof_profile());
  }
  if (request.starts_with("GET /order ")) {
    take_order();
  } else if (!request.starts_with("GET /quit ")) {
    return "HTTP/1.0 404 Not Found\r\n\r\n";
  }
  return response("text/plain", "done\n");
}

std::string read_request(int client) {
  std::string request;
  std::array<char, 1024> piece{};
  while (request.find("\r\n\r\n") == std::string::npos && request.size() < 8 * piece.size()) {
    const ssize_t size = read(client, piece.data(), piece.size());
    if (size <= 0) break;
    request.append(piece.data(), static_cast<std::size_t>(size));
  }
  return request;
}

int main() {
  parklot::start_contention_profile();
  parklot::start_holder_profile();

  const int door = socket(AF_INET, SOCK_STREAM, 0);
  sockaddr_in address = {};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  if (door < 0 || bind(door, generic, size) != 0 || listen(door, SOMAXCONN) != 0 ||
      getsockname(door, generic, &size) != 0) {
    std::perror("metrics_server");
    return 1;
  }
  std::cout << ntohs(address.sin_port) << '\n' << std::flush;

  for (std::string request; !request.starts_with("GET /quit ");) {
    const int client = accept(door, nullptr, nullptr);
    if (client < 0) continue;
    request = read_request(client);
    const std::string text = answer(request);
    send(client, text.data(), text.size(), MSG_NOSIGNAL);
    close(client);
  }
}
