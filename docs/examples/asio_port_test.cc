// Runs the Boost.Asio adapter of event-loops.md.
#include "parklot/docs/examples/asio_port.h"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/steady_timer.hpp>
#include <chrono>
#include <memory>
#include <optional>
#include <stdexcept>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/tests/support/watchdog.h"

namespace {

namespace asio = boost::asio;
using namespace std::chrono_literals;
using Boxes = parklot::RingQueue<std::unique_ptr<int>>;

asio::awaitable<void> add_up(AsioPort& loop, Boxes& queue, parklot::Guarded<int>& total) {
  for (;;) {
    parklot::AsyncPop pop(loop.port(), queue);
    const std::optional<std::unique_ptr<int>> item = co_await loop.run(pop);
    if (!item) co_return;
    parklot::AsyncUniqueLock lock(loop.port(), total);
    const auto guard = co_await loop.run(lock);
    *guard += **item;
  }
}

TEST(AsioPort, ServesAQueueAndALockBesideATimer) {
  asio::io_context context;
  AsioPort loop(context);
  Boxes queue(4);
  parklot::Guarded<int> total;
  std::jthread producer([&] {
    while (queue.push(std::make_unique<int>(1))) --*total.lock();
  });
  asio::steady_timer timer(context, 20ms);
  timer.async_wait([&](const boost::system::error_code&) { queue.close(); });
  for (int i = 0; i < 2; ++i) asio::co_spawn(context, add_up(loop, queue, total), asio::detached);
  context.run();
  producer.join();
  EXPECT_TRUE(queue.empty());
  EXPECT_EQ(total.copy(), 0);
}

asio::awaitable<void> time_out(AsioPort& loop, parklot::AsyncStatus& status) {
  const parklot::Event never;
  parklot::AsyncEventWait wait(loop.port(), never, {.deadline = parklot::Deadline::after(1ms)});
  const bool was_set = co_await loop.run(wait);
  EXPECT_FALSE(was_set);
  status = wait.status();
}

TEST(AsioPort, KeepsTheContextRunningUntilAWaitTimesOut) {
  asio::io_context context;
  AsioPort loop(context);
  auto status = parklot::AsyncStatus::kNotStarted;
  asio::co_spawn(context, time_out(loop, status), asio::detached);
  context.run();
  EXPECT_EQ(status, parklot::AsyncStatus::kTimedOut);
}

struct Stuck {
  Stuck() = default;
  // NOLINTNEXTLINE(performance-noexcept-move-constructor,bugprone-exception-escape)
  Stuck(Stuck&& /*other*/) { throw std::runtime_error("a bad move"); }
};

asio::awaitable<void> pop_one(AsioPort& loop, parklot::RingQueue<Stuck>& queue, bool& has_thrown) {
  parklot::AsyncPop pop(loop.port(), queue);
  try {
    co_await loop.run(pop);
  } catch (const std::runtime_error&) {
    has_thrown = true;
  }
}

TEST(AsioPort, ThrowsWhatMovingAnItemThrew) {
  asio::io_context context;
  AsioPort loop(context);
  parklot::RingQueue<Stuck> queue(1);
  EXPECT_TRUE(queue.try_emplace());
  bool has_thrown = false;
  asio::co_spawn(context, pop_one(loop, queue, has_thrown), asio::detached);
  context.run();
  EXPECT_TRUE(has_thrown);
  EXPECT_EQ(queue.size(), 1U);
}

asio::awaitable<void> hold_for_ever(AsioPort& loop, const parklot::Event& never,
                                    parklot::Guarded<int>& value) {
  const auto guard = value.lock();
  parklot::AsyncEventWait wait(loop.port(), never);
  co_await loop.run(wait);
}

TEST(AsioPort, LetsAStoppedContextDestroyItsCoroutines) {
  const parklot::Event never;
  parklot::Guarded<int> value;
  {
    asio::io_context context;
    AsioPort loop(context);
    asio::co_spawn(context, hold_for_ever(loop, never, value), asio::detached);
    while (loop.port().pending() == 0) context.run_one();
  }
  EXPECT_TRUE(value.try_lock());
}

}  // namespace
