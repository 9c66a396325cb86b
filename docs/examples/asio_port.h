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

#include "parklot/parking/async_port.h"

// One thread must run the io_context. It keeps running for as long as a wait is pending.
class AsioPort {
 public:
  explicit AsioPort(boost::asio::io_context& context) : descriptor_(context, port_.fd()) {}
  ~AsioPort() { descriptor_.release(); }  // The port closes it.

  parklot::AsyncPort& port() { return port_; }

  // Starts `wait`, which must live until this has been awaited, and gives its result.
  template <typename Wait, typename Result = decltype(std::declval<Wait&>().await_resume())>
  boost::asio::awaitable<Result> run(Wait& wait) {
    const auto start = [this, &wait](auto resume) {
      // Through post(), so that the coroutine does not run, or throw, inside dispatch().
      wait.start([this, resume = std::move(resume)](Result result) mutable {
        boost::asio::post(descriptor_.get_executor(),
                          [resume = std::move(resume), result = std::move(result)]() mutable {
                            resume(std::move(result));
                          });
      });
      watch();
    };
    return boost::asio::async_initiate<const boost::asio::use_awaitable_t<>, void(Result)>(
        start, boost::asio::use_awaitable);
  }

 private:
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
  bool is_watching_ = false;
};

#endif  // PARKLOT_DOCS_EXAMPLES_ASIO_PORT_H_
