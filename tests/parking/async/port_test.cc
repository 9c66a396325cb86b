// AsyncPort among the user's own entries, on unusual rings and in difficult processes.
#include <fcntl.h>
#include <liburing.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <system_error>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/async_port.h"
#include "parklot/parking/internal/lot/inbox.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/tests/parking/async/loop.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

// A wait with its entries in the kernel, which a new thread then wakes.
bool wakes(Loop& loop) {
  Event event;
  AsyncEventWait wait(loop.port(), event);
  wait.start([](bool) {});
  loop.run_once(/*sleeps=*/false);
  const std::jthread waker([&] { event.set(); });
  loop.run();
  return wait.status() == AsyncStatus::kDone;
}

bool times_out(Loop& loop) {
  Event event;
  AsyncEventWait wait(loop.port(), event, {.deadline = Deadline::after(1ms)});
  wait.start([](bool) {});
  loop.run();
  return wait.status() == AsyncStatus::kTimedOut;
}

// The child executes this program afresh, so it has never had a second thread.
void expect_in_child(const std::function<bool()>& holds) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_EXIT(_exit(holds() ? 0 : 1), testing::ExitedWithCode(0), "");
}

void expect_fatal(const char* message, const std::function<void()>& misuse) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH(misuse(), message);
}

bool refuse(std::uint32_t call, std::uint32_t error = EPERM) {
  std::array<sock_filter, 4> code = {{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program{code.size(), code.data()};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

// ---- On each route

using Port = OnEachRoute;
INSTANTIATE_TEST_SUITE_P(, Port, all_routes(), route_name);

TEST_P(Port, SaysWhichRouteItTakes) {
  Loop loop(GetParam());
  EXPECT_EQ(loop.port().route(),
            GetParam() == Route::kFutex ? AsyncRoute::kFutex : AsyncRoute::kEventfd);
  EXPECT_TRUE(wakes(loop));
  // The kernel has accepted the entry, so there was no falling back.
  EXPECT_EQ(loop.port().route() == AsyncRoute::kFutex, GetParam() == Route::kFutex);
}

TEST_P(Port, ArmedWithOneThreadIsWokenByTheFirstNewOne) {
  expect_in_child([] {
    Loop loop(GetParam());
    return internal::is_single_threaded() && wakes(loop);
  });
}

TEST_P(Port, IsQuietOnceItsWakesAndAlarmsAreHandled) {
  Loop loop(GetParam());
  EXPECT_TRUE(wakes(loop) && times_out(loop));
  loop.run_once(/*sleeps=*/false);
  loop.dispatches = 0;
  for (int turn = 0; turn < 10; ++turn) loop.run_once(/*sleeps=*/false);
  EXPECT_EQ(loop.dispatches, 0);
}

TEST_P(Port, ReturnsToTheLoopThoughCallbacksKeepStartingWaits) {
  Loop loop(GetParam());
  Event event;
  event.set();
  int left = 5'000;
  std::optional<AsyncEventWait> wait;
  const std::function<void(bool)> again = [&](bool) {
    if (left-- != 0) wait.emplace(loop.port(), event).start(again);
  };
  again(true);
  loop.run();
  EXPECT_EQ(left, -1);
  EXPECT_GT(loop.dispatches, 1);
}

// Each dispatch may be the last, and the port goes while its waker is still ringing.
TEST_P(Port, CanBeDestroyedAsSoonAsItsWaitHasEnded) {
  constexpr std::size_t kRounds = 100;
  std::array<Event, kRounds> started;
  std::array<Event, kRounds> events;
  const std::jthread waker([&] {
    for (std::size_t round = 0; round < kRounds; ++round) {
      started[round].wait();
      events[round].set();
    }
  });
  for (std::size_t round = 0; round < kRounds; ++round) {
    const auto loop = std::make_unique<Loop>(GetParam());
    AsyncEventWait wait(loop->port(), events[round]);
    wait.start([](bool was_set) { EXPECT_TRUE(was_set); });
    started[round].set();
    loop->run();
    loop->close_port();
  }
}

// ---- On a ring

using Ring = OnEachRoute;
INSTANTIATE_TEST_SUITE_P(, Ring, testing::Values(Route::kFutex, Route::kEventfd), route_name);

io_uring_sqe* own_entry(Loop& loop) {
  io_uring_sqe* entry = io_uring_get_sqe(loop.ring());
  io_uring_prep_nop(entry);
  entry->user_data = 1;
  return entry;
}

TEST_P(Ring, ThatIsFullOfTheUsersEntriesIsSubmittedFirst) {
  Loop loop(GetParam(), /*entries=*/1);
  own_entry(loop);
  EXPECT_TRUE(wakes(loop) && times_out(loop));
  EXPECT_EQ(loop.foreign_completions, 1);
}

TEST_P(Ring, WhoseUserCancelsThePortsEntriesGetsThemAgain) {
  Loop loop(GetParam());
  const AsyncRoute route = loop.port().route();
  loop.run_once(/*sleeps=*/false);
  for (const std::uint64_t offset : {0U, 1U}) {
    io_uring_prep_cancel64(own_entry(loop), AsyncPort::kDefaultUserData + offset, 0);
  }
  while (loop.dispatches < (route == AsyncRoute::kFutex ? 2 : 1)) loop.run_once();
  EXPECT_TRUE(wakes(loop) && times_out(loop));
  EXPECT_EQ(loop.port().route(), route);
}

// The kernel cancels what a thread has submitted when that thread exits.
TEST_P(Ring, CanBeTakenOverByAnotherThread) {
  Loop loop(GetParam());
  std::thread([&] { loop.run_once(/*sleeps=*/false); }).join();
  EXPECT_TRUE(wakes(loop) && times_out(loop));
}

TEST_P(Ring, MayHaveAnyUsualSetupFlags) {
  for (const unsigned flags :
       {IORING_SETUP_SQPOLL, IORING_SETUP_SQE128 | IORING_SETUP_CQE32, IORING_SETUP_COOP_TASKRUN,
        IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN}) {
    Loop loop(GetParam(), /*entries=*/1, flags);
    if (loop.ring() == nullptr) GTEST_SKIP() << "the kernel refuses the setup flags " << flags;
    EXPECT_TRUE(wakes(loop) && times_out(loop)) << flags;
  }
}

TEST_P(Ring, ThatAKernelThreadPollsIsArmedThoughSignalsKeepComing) {
  if (Loop(GetParam(), /*entries=*/1, IORING_SETUP_SQPOLL).ring() == nullptr) {
    GTEST_SKIP() << "the kernel refuses IORING_SETUP_SQPOLL";
  }
  expect_in_child([] {
    static_cast<void>(std::signal(SIGUSR1, [](int) {}));
    const std::jthread signaller([target = pthread_self()](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        pthread_kill(target, SIGUSR1);
        std::this_thread::sleep_for(20us);
      }
    });
    for (int round = 0; round < 100; ++round) {
      std::optional<Loop> loop;
      // Closed rings count against the user's locked memory for a while.
      await([&] { return loop.emplace(GetParam(), 1U, IORING_SETUP_SQPOLL).ring() != nullptr; });
      own_entry(*loop);
      if (!loop->port().arm()) return false;
    }
    return true;
  });
}

TEST_P(Ring, ServesTwoPortsWithDifferentUserData) {
  Loop loop(GetParam());
  AsyncPort second(loop.ring(), loop.port().route(), /*user_data=*/100);
  Event event;
  AsyncEventWait wait(second, event);
  wait.start([](bool) {});
  second.arm();
  EXPECT_TRUE(wakes(loop));
  event.set();
  for (io_uring_cqe* done = nullptr; second.pending() != 0;) {
    if (io_uring_wait_cqe(loop.ring(), &done) != 0) continue;
    EXPECT_NE(second.handle(*done), loop.port().handle(*done));
    io_uring_cqe_seen(loop.ring(), done);
  }
  EXPECT_EQ(loop.foreign_completions, 0);
}

// ---- Where the kernel says no

TEST(Refused, IoUringLeavesThePollRoute) {
  expect_in_child([] {
    if (!refuse(SYS_io_uring_setup)) return false;
    Loop loop(Route::kFutex);
    return loop.ring() == nullptr && loop.port().route() == AsyncRoute::kEventfd && wakes(loop) &&
           times_out(loop);
  });
}

using FutexRing = OnEachRoute;
INSTANTIATE_TEST_SUITE_P(, FutexRing, testing::Values(Route::kFutex), route_name);

// To the port this is a kernel before 6.7.
TEST_P(FutexRing, WhoseProbeFailsTakesTheEventfdRoute) {
  expect_in_child([] {
    if (!refuse(SYS_io_uring_register)) return false;
    Loop loop(Route::kFutex);
    return loop.ring() != nullptr && loop.port().route() == AsyncRoute::kEventfd && wakes(loop);
  });
}

TEST_P(FutexRing, ThatRefusesTheWaitLaterChangesRouteAndLosesNoWake) {
  Loop loop(Route::kFutex, /*entries=*/2, IORING_SETUP_R_DISABLED);
  io_uring_restriction only_poll{};
  only_poll.opcode = IORING_RESTRICTION_SQE_OP;
  only_poll.sqe_op = IORING_OP_POLL_ADD;
  // Raw, because liburing 2.3 does not export these two calls.
  const int fd = loop.ring()->ring_fd;
  ASSERT_EQ(syscall(SYS_io_uring_register, fd, IORING_REGISTER_RESTRICTIONS, &only_poll, 1), 0);
  ASSERT_EQ(syscall(SYS_io_uring_register, fd, IORING_REGISTER_ENABLE_RINGS, nullptr, 0), 0);
  Event event;
  AsyncEventWait wait(loop.port(), event);
  wait.start([](bool) {});
  event.set();
  EXPECT_EQ(loop.port().route(), AsyncRoute::kFutex);
  loop.run();
  EXPECT_EQ(loop.port().route(), AsyncRoute::kEventfd);
  EXPECT_TRUE(wakes(loop) && times_out(loop));
}

std::vector<int> open_descriptors() {
  std::vector<int> found;
  for (int fd = 0; fd < 256; ++fd) {
    if (fcntl(fd, F_GETFD) != -1) found.push_back(fd);
  }
  return found;
}

// By a filter and not by RLIMIT_NOFILE, which would also starve UBSan of the pipe that it needs.
TEST(Refused, DescriptorsGiveAnExceptionAndNoneLeaks) {
  for (const int call : {SYS_epoll_create1, SYS_eventfd2, SYS_timerfd_create, SYS_epoll_ctl}) {
    SCOPED_TRACE(call);
    expect_in_child([call] {
      const std::vector<int> before = open_descriptors();
      if (!refuse(static_cast<std::uint32_t>(call), EMFILE)) return false;
      try {
        const AsyncPort port;
      } catch (const std::system_error& error) {
        return error.code() == std::errc::too_many_files_open && open_descriptors() == before;
      }
      return false;
    });
  }
}

// ---- Misuse

void in_a_callback(const std::function<void(Loop&, AsyncEventWait&)>& action) {
  Loop loop(Route::kPoll);
  Event event;
  AsyncEventWait wait(loop.port(), event);
  wait.start([&](bool) { action(loop, wait); });
  event.set();
  loop.run();
}

// A waker may lose its CPU once it has rung. The parent's destructor waits for it then.
TEST(Inboxes, MayBeDestroyedInAChildThatWasForkedDuringAPost) {
  std::atomic<int> step = 0;
  const auto ring = [](void* context) {
    auto& stage = *static_cast<std::atomic<int>*>(context);
    stage = 1;
    await([&] { return stage == 2; });
  };
  std::optional<internal::Inbox> inbox(std::in_place, ring, &step);
  internal::Waiter waiter;
  std::thread waker([&] { inbox->post(waiter); });
  await([&] { return step == 1; });
  EXPECT_EQ(inbox->collect(), &waiter);
  const pid_t child = fork();
  if (child == 0) {
    alarm(20);
    inbox.reset();
    _exit(0);
  }
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
  step = 2;
  waker.join();
}

TEST(StopRequests, InAForkedChildLeaveTheParentsWaitAlone) {
  Loop loop(Route::kPoll);
  Event event;
  std::stop_source source;
  AsyncEventWait wait(loop.port(), event, {.stop = source.get_token()});
  bool is_set = false;
  wait.start([&](bool result) { is_set = result; });
  const pid_t child = fork();
  if (child == 0) {
    alarm(20);
    source.request_stop();
    _exit(0);
  }
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
  event.set();
  loop.run();
  EXPECT_TRUE(is_set);
}

TEST(Cancellation, ThatIsPendingDoesNotActInAPortsDestructor) {
  bool is_destroyed = false;
  std::thread([&] {
    std::optional<AsyncPort> port(std::in_place);
    pthread_cancel(pthread_self());
    port.reset();
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
    is_destroyed = true;
  }).join();
  EXPECT_TRUE(is_destroyed);
}

TEST(Misuse, IsNamed) {
  expect_fatal("user_data of an AsyncPort must be even",
               [] { const AsyncPort port(nullptr, AsyncRoute::kEventfd, /*user_data=*/11); });
  expect_fatal("wait was started twice",
               [] { in_a_callback([](Loop&, AsyncEventWait& wait) { wait.start([](bool) {}); }); });
  expect_fatal("wait was started without a callback",
               [] { in_a_callback([](Loop&, AsyncEventWait& wait) { wait.start(nullptr); }); });
  expect_fatal("wait was started without a callback", [] {
    in_a_callback([](Loop&, AsyncEventWait& wait) { wait.start(std::function<void(bool)>()); });
  });
  expect_fatal("AsyncPark was made without a validate", [] {
    AsyncPort port;
    const AsyncPark wait(port, &port, nullptr);
  });
  expect_fatal("dispatched from its own callback",
               [] { in_a_callback([](Loop& loop, AsyncEventWait&) { loop.port().dispatch(); }); });
  expect_fatal("destroyed from one of its own callbacks",
               [] { in_a_callback([](Loop& loop, AsyncEventWait&) { loop.close_port(); }); });
  expect_fatal("AsyncPort that has no ring", [] { AsyncPort().arm(); });
}

TEST_P(Ring, ThatCannotPollIsNamed) {
  expect_fatal("refuses to poll", [] {
    Loop loop(GetParam(), /*entries=*/2, IORING_SETUP_IOPOLL);
    wakes(loop);
  });
}

}  // namespace
}  // namespace parklot::test
