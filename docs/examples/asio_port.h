// Lets a Boost.Asio coroutine wait for parklot's primitives. See event-loops.md.
#ifndef PARKLOT_DOCS_EXAMPLES_ASIO_PORT_H_
#define PARKLOT_DOCS_EXAMPLES_ASIO_PORT_H_

// Boost 1.74 uses std::exchange without including this.
#include <utility>
// Boost's own headers.
#include <boost/asio/async_result.hpp>
#include <boost/asio/awaitable.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <exception>
#include <list>
#include <memory>

#include "parklot/parking/async_port.h"

// One thread must run the io_context, which keeps running while a wait is pending. Start every wait
// of the port through run().
class AsioPort {
 public:
  explicit AsioPort(boost::asio::io_context& context) : descriptor_(context, port_.fd()) {}
  ~AsioPort() { descriptor_.release(); }  // The port closes it.

  parklot::AsyncPort& port() { return port_; }

  // Starts `wait`, which must live until this has been awaited, and gives its result. If
  // moving a queue's item threw, the co_await throws that exception instead.
  template <typename Wait, typename Result = decltype(std::declval<Wait&>().await_resume())>
  boost::asio::awaitable<Result> run(Wait& wait) {
    const auto start = [this, &wait](auto resume) {
      const auto kept = std::make_shared<decltype(resume)>(std::move(resume));
      const auto place = suspended_.insert(suspended_.end(), kept);
      wait.start([this, place, &wait, &resume = *kept](Result&& result) {
        const std::exception_ptr thrown = exception_of(wait);
        // Through post(), so that the coroutine does not run, or throw, inside dispatch().
        boost::asio::post(descriptor_.get_executor(), [resume = std::move(resume), thrown,
                                                       result = std::move(result)]() mutable {
          resume(thrown, std::move(result));
        });
        suspended_.erase(place);
      });
      watch();
    };
    return boost::asio::async_initiate<const boost::asio::use_awaitable_t<>,
                                       void(std::exception_ptr, Result)>(
        start, boost::asio::use_awaitable);
  }

 private:
  template <typename Wait>
  static std::exception_ptr exception_of(const Wait& wait) {
    if constexpr (requires { wait.exception(); }) return wait.exception();
    return nullptr;
  }

  void watch() {
    if (port_.pending() == 0 || std::exchange(is_watching_, true)) return;
    descriptor_.async_wait(boost::asio::posix::descriptor_base::wait_read,
                           [this](const boost::system::error_code& error) {
                             if (error) return;
                             is_watching_ = false;
                             port_.dispatch();
                             watch();
                           });
  }

  parklot::AsyncPort port_;
  boost::asio::posix::stream_descriptor descriptor_;
  // What resumes a coroutine also owns it. Kept in the wait, which is inside the coroutine, it
  // would never be destroyed if the io_context were stopped.
  std::list<std::shared_ptr<void>> suspended_;
  bool is_watching_ = false;
};

#endif  // PARKLOT_DOCS_EXAMPLES_ASIO_PORT_H_
