// A thread hands items to an io_uring event loop.
#include <liburing.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <cstdint>
#include <deque>
#include <iostream>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <vector>

#include "parklot/parking/async_port.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/primitives/ring_queue.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

class Ring {
 public:
  Ring() {
    if (io_uring_queue_init(8, &ring_, 0) != 0) throw std::runtime_error("io_uring is refused");
  }
  Ring(const Ring&) = delete;
  Ring& operator=(const Ring&) = delete;
  ~Ring() { io_uring_queue_exit(&ring_); }

  io_uring* get() { return &ring_; }

  template <typename Handle>
  void turn(Handle handle) {
    io_uring_submit_and_wait(&ring_, 1);
    for (io_uring_cqe* completion = nullptr; io_uring_peek_cqe(&ring_, &completion) == 0;) {
      handle(*completion);
      io_uring_cqe_seen(&ring_, completion);
    }
  }

 private:
  io_uring ring_{};
};

template <AsyncRoute Route>
class PortSubject : public Subject {
 public:
  explicit PortSubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    if (worker.index == 0) {
      for (; worker.running(); ++worker.operations) queue_.push(worker.operations);
      queue_.close();
      return;
    }
    Ring ring;
    AsyncPort port(ring.get(), Route);
    receive(port);
    while (port.pending() != 0) {
      port.arm();
      ring.turn([&](const io_uring_cqe& completion) { port.handle(completion); });
    }
  }

  std::uint64_t tally() override { return received_; }

 private:
  using Queue = RingQueue<std::uint64_t>;

  // Like the peer, it takes all that is there at each wake.
  void receive(AsyncPort& port) {
    pop_.emplace(port, queue_);
    pop_->start([this, &port](std::optional<std::uint64_t> item) {
      if (!item) return;
      for (; item; item = queue_.try_pop()) ++received_;
      receive(port);
    });
  }

  Queue queue_{1024};
  std::optional<AsyncPop<Queue>> pop_;
  std::uint64_t received_ = 0;
};

class EventfdSubject : public Subject {
 public:
  explicit EventfdSubject(const Load& /*load*/) {}
  EventfdSubject(const EventfdSubject&) = delete;
  EventfdSubject& operator=(const EventfdSubject&) = delete;
  ~EventfdSubject() override { close(fd_); }

  void run(Worker& worker) override {
    if (worker.index == 0) {
      for (; worker.running(); ++worker.operations) send(worker.operations);
      send(std::nullopt);
      return;
    }
    Ring ring;
    for (bool ended = false; !ended;) {
      std::uint64_t count = 0;
      io_uring_prep_read(io_uring_get_sqe(ring.get()), fd_, &count, sizeof count, 0);
      for (bool has_read = false; !has_read;)
        ring.turn([&](const io_uring_cqe&) { has_read = true; });
      const std::lock_guard lock(mutex_);
      for (; !items_.empty(); items_.pop_front()) {
        ended = !items_.front().has_value();
        received_ += ended ? 0 : 1;
      }
    }
  }

  std::uint64_t tally() override { return received_; }

 private:
  void send(std::optional<std::uint64_t> item) {
    {
      const std::lock_guard lock(mutex_);
      items_.push_back(item);
    }
    eventfd_write(fd_, 1);
  }

  int fd_ = eventfd(0, EFD_CLOEXEC);
  std::mutex mutex_;
  std::deque<std::optional<std::uint64_t>> items_;
  std::uint64_t received_ = 0;
};

}  // namespace

void add_uring_rows(std::vector<Row>& rows) {
  try {
    const Ring probe;
  } catch (const std::runtime_error& error) {
    std::cerr << "Skipping the uring rows: " << error.what() << "\n";
    return;
  }
  const Contender peer = contender<EventfdSubject>("deque, eventfd");
  rows.push_back({"uring/futex-route",
                  {.threads = 2},
                  {contender<PortSubject<AsyncRoute::kFutex>>("parklot"), peer},
                  {{1.5}}});
  rows.push_back({"uring/eventfd-route",
                  {.threads = 2},
                  {contender<PortSubject<AsyncRoute::kEventfd>>("parklot"), peer},
                  {{1.5}}});
}

}  // namespace parklot::bench
