// Runs the thread pool of guarded-data.md.
#include "parklot/docs/examples/thread_pool.h"

#include <atomic>
#include <cstddef>

#include "gtest/gtest.h"
#include "parklot/primitives/latch.h"
#include "parklot/tests/support/watchdog.h"

namespace {

void branch(ThreadPool& pool, int depth, std::atomic<int>& leaves) {
  if (depth == 0) {
    ++leaves;
    return;
  }
  for (int side = 0; side < 2; ++side) pool.submit([&, depth] { branch(pool, depth - 1, leaves); });
}

TEST(ThreadPool, FinishesTheTasksThatTasksSubmit) {
  for (const std::size_t threads : {1U, 8U}) {
    std::atomic<int> leaves = 0;
    {
      ThreadPool pool(threads);
      branch(pool, 10, leaves);
      pool.wait_until_idle();
      EXPECT_EQ(leaves, 1024);
      branch(pool, 5, leaves);
    }
    EXPECT_EQ(leaves, 1024 + 32);
  }
}

TEST(ThreadPool, RunsAsManyTasksAtOnceAsItHasThreads) {
  parklot::Latch all_running(4);
  ThreadPool pool(4);
  for (int task = 0; task < 4; ++task) pool.submit([&] { all_running.arrive_and_wait(); });
  pool.wait_until_idle();
  EXPECT_TRUE(all_running.try_wait());
}

}  // namespace
