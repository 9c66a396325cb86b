// A server on 127.0.0.1. One thread serves every socket from an io_uring and never blocks on a
// queue; worker threads do the arithmetic and hand the results back through a RingQueue.
//
// A client sends a number on each line, and gets the count of primes up to it. The server prints
// the port that the kernel has given it, and ends on SIGINT or SIGTERM.
#include <arpa/inet.h>
#include <liburing.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <coroutine>
#include <csignal>
#include <cstddef>
#include <cstdio>
#include <exception>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <system_error>
#include <thread>
#include <vector>

#include "parklot/parking/async_port.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/primitives/ring_queue.h"

namespace {

constexpr int kLargestNumber = 10'000'000;
constexpr std::size_t kLongestLine = 64;

int must(int result, const char* what) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), what);
  return result;
}

// parklot has no coroutine type of its own. This one starts at once and frees itself at its end.
struct Detached {
  struct promise_type {
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

// A number that the kernel or a worker will provide. Only the loop's thread touches it.
class Answer {
 public:
  bool await_ready() const noexcept { return false; }
  void await_suspend(std::coroutine_handle<> coroutine) noexcept { waiting_ = coroutine; }
  int await_resume() const noexcept { return value_; }

  void give(int value) {
    value_ = value;
    waiting_.resume();
  }

 private:
  std::coroutine_handle<> waiting_;
  int value_ = 0;
};

// Goes to a worker with the question, and comes back with the result.
struct Job {
  int number;
  Answer* answer;
};

int count_primes(int limit) {
  const auto end = static_cast<std::size_t>(limit) + 1;
  std::vector<bool> is_composite(end);
  int count = 0;
  for (std::size_t n = 2; n < end; ++n) {
    if (is_composite[n]) continue;
    ++count;
    for (std::size_t multiple = 2 * n; multiple < end; multiple += n) is_composite[multiple] = true;
  }
  return count;
}

std::optional<int> parse(std::string_view line) {
  if (line.ends_with('\r')) line.remove_suffix(1);
  int number = 0;
  const auto [stop, error] = std::from_chars(line.data(), line.data() + line.size(), number);
  if (error != std::errc() || stop != line.data() + line.size()) return {};
  if (number < 0 || number > kLargestNumber) return {};
  return number;
}

class Server {
 public:
  Server(io_uring& ring, int listener) : ring_(ring), port_(&ring), listener_(listener) {}

  [[nodiscard]] parklot::AsyncRoute route() const { return port_.route(); }

  // Serves until `stop_fd` is readable.
  void run(int stop_fd) {
    std::array<std::jthread, 2> workers;
    for (std::jthread& worker : workers) worker = std::jthread([this] { work(); });
    deliver_results();
    accept_clients();
    await_stop(stop_fd);
    while (is_accepting_ || !clients_.empty()) run_once();

    jobs_.close();
    results_.close();
    while (port_.pending() != 0) run_once();
  }

 private:
  // On ordinary threads, with the ordinary blocking calls.
  void work() {
    while (const std::optional<Job> job = jobs_.pop()) {
      results_.push({count_primes(job->number), job->answer});
    }
  }

  void run_once() {
    const bool is_armed = port_.arm();
    io_uring_submit_and_wait(&ring_, is_armed ? 1 : 0);
    // Only those that are ready now, so that steady traffic cannot put off the next arm().
    io_uring_cqe* next = nullptr;
    for (unsigned left = io_uring_cq_ready(&ring_); left != 0; --left) {
      if (io_uring_peek_cqe(&ring_, &next) != 0) break;
      const io_uring_cqe& done = *next;
      if (!port_.handle(done)) static_cast<Answer*>(io_uring_cqe_get_data(&done))->give(done.res);
      io_uring_cqe_seen(&ring_, next);
    }
  }

  // Queues the entry that `prepare` fills in. `answer` gets its result.
  template <typename Prepare, typename... Arguments>
  void request(Answer& answer, Prepare prepare, Arguments... arguments) {
    if (io_uring_sq_space_left(&ring_) == 0) io_uring_submit(&ring_);
    io_uring_sqe* entry = io_uring_get_sqe(&ring_);
    if (entry == nullptr) throw std::system_error(EBUSY, std::generic_category(), "io_uring");
    prepare(entry, arguments...);
    io_uring_sqe_set_data(entry, &answer);
  }

  Detached deliver_results() {
    for (;;) {
      const std::optional<Job> result = co_await parklot::AsyncPop(port_, results_);
      if (!result) break;
      result->answer->give(result->number);
    }
  }

  Detached accept_clients() {
    for (Answer answer; !is_stopping_;) {
      request(answer, io_uring_prep_accept, listener_, nullptr, nullptr, SOCK_CLOEXEC);
      const int client = co_await answer;
      if (client >= 0) {
        serve(client);
      } else if (!is_stopping_) {
        // Out of descriptors, most likely. Trying again at once would spin.
        __kernel_timespec pause{.tv_sec = 0, .tv_nsec = 10'000'000};
        request(answer, io_uring_prep_timeout, &pause, 0U, 0U);
        co_await answer;
      }
    }
    is_accepting_ = false;
  }

  Detached serve(int client) {
    clients_.insert(client);
    Answer answer;
    std::string input;
    std::string output;
    std::array<char, 512> buffer{};
    while (!is_stopping_) {
      const std::size_t line_end = input.find('\n');
      if (!output.empty()) {
        request(answer, io_uring_prep_send, client, output.data(), output.size(), MSG_NOSIGNAL);
        const int sent = co_await answer;
        if (sent <= 0) break;
        output.erase(0, static_cast<std::size_t>(sent));
      } else if (line_end != std::string::npos) {
        const std::optional<int> number = parse(std::string_view(input).substr(0, line_end));
        input.erase(0, line_end + 1);
        output = "error\n";
        if (!number) continue;
        // While the workers are behind, this client waits here and the others are still served.
        Job job{*number, &answer};
        co_await parklot::AsyncPush(port_, jobs_, job);
        const int count = co_await answer;
        output = std::to_string(count) + '\n';
      } else {
        if (input.size() > kLongestLine) break;
        request(answer, io_uring_prep_recv, client, buffer.data(), buffer.size(), 0);
        const int received = co_await answer;
        if (received <= 0) break;
        input.append(buffer.data(), static_cast<std::size_t>(received));
      }
    }
    clients_.erase(client);
    close(client);
  }

  // Shutting a socket down completes its entry, so every coroutine runs to its end.
  Detached await_stop(int stop_fd) {
    Answer answer;
    request(answer, io_uring_prep_poll_add, stop_fd, unsigned{POLLIN});
    co_await answer;
    is_stopping_ = true;
    shutdown(listener_, SHUT_RDWR);
    for (const int client : clients_) shutdown(client, SHUT_RDWR);
  }

  io_uring& ring_;
  parklot::RingQueue<Job> jobs_{8};
  parklot::RingQueue<Job> results_{8};
  parklot::AsyncPort port_;
  int listener_;
  std::set<int> clients_;
  bool is_accepting_ = true;
  bool is_stopping_ = false;
};

void listen_and_serve() {
  // Blocked before any thread starts, so that they reach only the descriptor.
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGINT);
  sigaddset(&signals, SIGTERM);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  const int stop_fd = must(signalfd(-1, &signals, SFD_CLOEXEC), "signalfd");

  const int listener = must(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), "socket");
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  socklen_t size = sizeof address;
  must(bind(listener, reinterpret_cast<sockaddr*>(&address), size), "bind");
  must(listen(listener, SOMAXCONN), "listen");
  must(getsockname(listener, reinterpret_cast<sockaddr*>(&address), &size), "getsockname");

  io_uring ring{};
  if (const int error = io_uring_queue_init(64, &ring, 0); error != 0) {
    throw std::system_error(-error, std::generic_category(), "io_uring is not available");
  }
  Server server(ring, listener);
  std::printf("listening on 127.0.0.1:%d, woken by %s\n", ntohs(address.sin_port),
              server.route() == parklot::AsyncRoute::kFutex ? "futex" : "eventfd");
  std::fflush(stdout);
  server.run(stop_fd);
  io_uring_queue_exit(&ring);
}

}  // namespace

int main() {
  try {
    listen_and_serve();
  } catch (const std::system_error& error) {
    std::fprintf(stderr, "server: %s\n", error.what());
    return 1;
  }
}
