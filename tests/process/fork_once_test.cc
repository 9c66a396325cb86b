// A forked child, and a Once whose function was running at the fork.
#include <gtest/gtest.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <span>
#include <thread>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/once.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

Key key_of(const Once& once) { return {&once, internal::KeyKind::kOnce}; }

// Returns zero in the child, which has a watchdog of its own.
pid_t fork_watched() {
  const pid_t child = fork();
  require(child >= 0, "fork to succeed");
  if (child == 0) alarm(kPatienceSeconds / 2);
  return child;
}

bool succeeds(pid_t child) {
  int status = -1;
  return waitpid(child, &status, 0) == child && status == 0;
}

// Whether `body` comes to its end in a descendant that many generations down.
template <typename Body>
bool runs_in_descendant(int generations, Body body) {
  const pid_t child = fork_watched();
  if (child != 0) return succeeds(child);
  while (--generations > 0) {
    if (const pid_t next = fork_watched(); next != 0) _exit(succeeds(next) ? 0 : 1);
  }
  body();
  _exit(0);
}

void require_a_run(Once& once) {
  int calls = 0;
  once.call_once([&] { ++calls; });
  once.call_once([&] { ++calls; });
  require(calls == 1 && once.is_completed(), "the function to run once");
}

// While it lasts, another thread is inside the functions of all the Onces.
class Runner {
 public:
  explicit Runner(std::span<Once> onces) : thread_([this, onces] { enter(onces); }) {
    await([this] { return is_inside_.load(); });
  }
  explicit Runner(Once& once) : Runner(std::span(&once, 1)) {}

  ~Runner() {
    may_leave_ = true;
    thread_.join();
  }

 private:
  void enter(std::span<Once> onces) {
    if (!onces.empty()) return onces[0].call_once([&] { enter(onces.subspan(1)); });
    is_inside_ = true;
    await([this] { return may_leave_.load(); });
  }

  std::atomic<bool> is_inside_ = false;
  std::atomic<bool> may_leave_ = false;
  std::thread thread_;
};

TEST(ForkedOnce, RunsAgainIfAnotherThreadWasRunningIt) {
  Once once;
  std::thread waiter;
  {
    const Runner runner(once);
    waiter =
        std::thread([&] { once.call_once([] { ADD_FAILURE() << "the parent ran it twice"; }); });
    await_parked(key_of(once), 1);
    EXPECT_TRUE(runs_in_descendant(1, [&] { require_a_run(once); }));
  }
  waiter.join();
}

TEST(ForkedOnce, StaysCompleted) {
  Once once;
  require_a_run(once);
  EXPECT_TRUE(runs_in_descendant(1, [&] { once.call_once([] { _exit(1); }); }));
}

TEST(ForkedOnce, RunsOnlyOnceAmongTheChildsThreadsAndEndsTheirWaits) {
  Once once;
  const Runner runner(once);
  EXPECT_TRUE(runs_in_descendant(1, [&] {
    int calls = 0;
    std::thread waiter([&] {
      once.wait();
      require(calls == 1, "wait() to end after the call");
    });
    await_parked(key_of(once), 1);
    run_threads(3, [&](int) {
      once.call_once([&] {
        await_parked(key_of(once), 3);
        ++calls;
      });
    });
    waiter.join();
  }));
}

// A count of forks that had only the Once's spare bits would come round at 32 or 64.
TEST(ForkedOnce, RunsAgainInADistantDescendant) {
  Once once;
  const Runner runner(once);
  for (const int generations : {2, 32, 64}) {
    EXPECT_TRUE(runs_in_descendant(generations, [&] { require_a_run(once); })) << generations;
  }
}

TEST(ForkedOnce, RunsAgainIfTheChildsOwnRunIsAbandonedToo) {
  Once once;
  const Runner runner(once);
  EXPECT_TRUE(runs_in_descendant(1, [&] {
    const Runner second(once);
    require(runs_in_descendant(1, [&] { require_a_run(once); }), "the grandchild to run it");
  }));
}

// In a child of its own, because a list of runs that has been full is remembered.
TEST(ForkedOnce, RunsAgainHoweverManyWereRunning) {
  EXPECT_TRUE(runs_in_descendant(1, [] {
    std::array<Once, 200> onces;
    const Runner runner(onces);
    const auto run_all = [&] {
      for (Once& once : onces) require_a_run(once);
    };
    require(runs_in_descendant(1, run_all), "the child to run them all");
  }));
}

// As a function does that makes the process a daemon, and then starts its threads.
TEST(ForkedOnce, IsAwaitedIfTheForkingThreadIsRunningIt) {
  EXPECT_TRUE(runs_in_descendant(1, [] {
    Once once;
    std::thread caller;
    once.call_once([&] {
      for (int forks = 0; forks < 2; ++forks) {
        if (const pid_t child = fork_watched(); child != 0) _exit(succeeds(child) ? 0 : 1);
      }
      caller = std::thread([&] { once.call_once([] { _exit(1); }); });
      await_parked(key_of(once), 1);
    });
    caller.join();
  }));
}

TEST(ForkedOnce, RunsAgainIfTheChildCallsItFromInsideTheFunction) {
  Once once;
  once.call_once([&] { EXPECT_TRUE(runs_in_descendant(1, [&] { require_a_run(once); })); });
}

}  // namespace
}  // namespace parklot::test
