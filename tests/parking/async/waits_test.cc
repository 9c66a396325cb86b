// What every asynchronous wait promises, in both forms and on each route.
#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/async_port.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/tests/parking/async/loop.h"
#include "parklot/tests/parking/async/subjects.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;
using std::chrono::system_clock;

using Waits = OnEachRoute;
INSTANTIATE_TEST_SUITE_P(, Waits, all_routes(), route_name);

void expect_ended(const Started& started, AsyncStatus status, int reports = 1) {
  EXPECT_EQ(started.wait->status(), status);
  EXPECT_EQ(started.reports, reports);
  EXPECT_EQ(started.took, status == AsyncStatus::kDone);
}

// Returns once the thread is at the back of the queue.
std::thread sleeper(Subject& subject, std::function<void()> on_take = [] {}) {
  const std::size_t before = queued();
  std::thread thread([&subject, on_take = std::move(on_take)] { subject.pass(on_take); });
  await([&] { return queued() == before + 1; });
  return thread;
}

TEST_P(Waits, ThatNeedNotWaitFinishAtOnceButNeverInsideStart) {
  Loop loop(GetParam());
  for_each_wait([&](Subject& subject, Form form) {
    subject.release();
    const auto started = subject.start(loop.port(), form);
    // A park has no try but its validation.
    const bool is_at_once = form == Form::kCoroutine && !dynamic_cast<ParkSubject*>(&subject);
    EXPECT_EQ(started->reports, is_at_once ? 1 : 0);
    loop.run();
    expect_ended(*started, AsyncStatus::kDone);
  });
}

TEST_P(Waits, AreWokenByAnotherThread) {
  Loop loop(GetParam());
  for_each_wait([&](Subject& subject, Form form) {
    // The thread that goes first takes it, and so is the one that wakes the loop.
    std::thread first = sleeper(subject);
    const auto started = subject.start(loop.port(), form);
    loop.run_once(/*sleeps=*/false);
    EXPECT_EQ(started->wait->status(), AsyncStatus::kPending);
    subject.release();
    loop.run();
    expect_ended(*started, AsyncStatus::kDone);
    first.join();
  });
}

TEST_P(Waits, KeepTheirPlaceAmongSleepingThreads) {
  Loop loop(GetParam());
  for_each_wait([&](Subject& subject, Form form) {
    std::atomic<std::size_t> turns = 0;
    std::array<std::size_t, 4> order{};
    std::thread first = sleeper(subject, [&] { order[0] = turns++; });
    const auto second = subject.start(loop.port(), form);
    second->on_take = [&] { order[1] = turns++; };
    std::thread third = sleeper(subject, [&] { order[2] = turns++; });
    const auto fourth = subject.start(loop.port(), form);
    fourth->on_take = [&] { order[3] = turns++; };
    subject.release();
    loop.run();
    first.join();
    third.join();
    EXPECT_EQ(turns, 4U);
    // An event lets all through together, and readers pass the writers that wait.
    const bool has_order = dynamic_cast<EventSubject*>(&subject) == nullptr &&
                           dynamic_cast<RwLockSubject<false>*>(&subject) == nullptr;
    EXPECT_TRUE(!has_order || order == (std::array<std::size_t, 4>{0, 1, 2, 3}));
  });
}

// ---- Ending early

enum class Way { kCancel, kCancelAll, kStop, kStopFromThread, kDestroy, kDestroyPort, kCloseRing };
enum class Moment { kQueued, kWoken, kCollected };

// The wait is first in the queue, and a thread sleeps behind it.
void end_early(Route route, Subject& subject, Form form, Way way, Moment moment) {
  Loop loop(route);
  std::stop_source source;
  auto started = subject.start(loop.port(), form, {.stop = source.get_token()});
  std::thread behind = sleeper(subject);
  loop.run_once(/*sleeps=*/false);
  if (moment != Moment::kQueued) subject.release();
  if (moment == Moment::kCollected) {
    // Destroying a woken wait empties the inbox, and runs none of the others.
    Event event;
    AsyncEventWait other(loop.port(), event);
    other.start([](bool) { ADD_FAILURE(); });
    event.set();
  }

  if (way == Way::kCancel) started->wait->cancel();
  if (way == Way::kCancelAll) loop.port().cancel_all();
  if (way == Way::kStop) source.request_stop();
  if (way == Way::kStopFromThread) std::thread([&] { source.request_stop(); }).join();
  if (way == Way::kDestroy) started.reset();
  if (way == Way::kCloseRing) loop.close_ring();
  if (way == Way::kCloseRing || way == Way::kDestroyPort) {
    loop.close_port();
    expect_ended(*started, AsyncStatus::kCancelled, /*reports=*/0);
  } else if (started) {
    EXPECT_EQ(started->reports, 0);
    loop.run();
    expect_ended(*started, AsyncStatus::kCancelled);
  }

  if (moment == Moment::kQueued) subject.release();
  behind.join();
}

TEST_P(Waits, ThatEndEarlyTakeNothingAndStrandNobody) {
  for (int way = 0; way <= static_cast<int>(Way::kCloseRing); ++way) {
    for (const Moment moment : {Moment::kQueued, Moment::kWoken, Moment::kCollected}) {
      SCOPED_TRACE(testing::Message() << "way " << way << ", moment " << static_cast<int>(moment));
      for_each_wait([&](Subject& subject, Form form) {
        end_early(GetParam(), subject, form, static_cast<Way>(way), moment);
      });
    }
  }
}

TEST_P(Waits, StoppedBeforeTheyStartTakeNothing) {
  Loop loop(GetParam());
  std::stop_source source;
  source.request_stop();
  for_each_wait([&](Subject& subject, Form form) {
    subject.release();
    const auto started = subject.start(loop.port(), form, {.stop = source.get_token()});
    loop.run();
    expect_ended(*started, AsyncStatus::kCancelled);
  });
}

TEST_P(Waits, IgnoreACancelThatComesAfterTheirEnd) {
  Loop loop(GetParam());
  for_each_wait([&](Subject& subject, Form form) {
    std::stop_source source;
    const auto started = subject.start(loop.port(), form, {.stop = source.get_token()});
    subject.release();
    loop.run();
    started->wait->cancel();
    source.request_stop();
    loop.run_once(/*sleeps=*/false);
    expect_ended(*started, AsyncStatus::kDone);
  });
}

TEST_P(Waits, CanBeDestroyedByTheCallbackOfAnother) {
  Loop loop(GetParam());
  for_each_wait([&](Subject& subject, Form form) {
    const auto first = subject.start(loop.port(), form);
    auto second = subject.start(loop.port(), form);
    const auto third = subject.start(loop.port(), form);
    first->on_take = [&] { second.reset(); };
    subject.release();
    loop.run();
    expect_ended(*third, AsyncStatus::kDone);
  });
}

// Two threads keep passing it while a third requests stops, and the loop ends its waits every way.
TEST_P(Waits, ThatRaceTheirWakersLoseNothing) {
  Loop loop(GetParam());
  for_each_wait([&](Subject& subject, Form form) {
    constexpr std::size_t kRounds = 60;
    std::array<std::stop_source, kRounds> sources;
    std::atomic<bool> done = false;
    Semaphore rounds;
    subject.release();
    const auto contend = [&] {
      while (!done) subject.pass([] { std::this_thread::sleep_for(1us); });
    };
    const std::array<std::jthread, 3> threads{std::jthread(contend), std::jthread(contend),
                                              std::jthread([&] {
                                                for (std::stop_source& source : sources) {
                                                  rounds.acquire();
                                                  source.request_stop();
                                                }
                                              })};
    for (std::size_t round = 0; round < kRounds; ++round) {
      AsyncOptions options;
      if (round % 5 < 2) options.stop = sources[round].get_token();
      if (round % 5 == 2) options.deadline = Deadline::after(round * 2us);
      const auto started = subject.start(loop.port(), form, options);
      rounds.release();
      if (round % 5 == 0) continue;
      if (round % 5 == 3) started->wait->cancel();
      loop.run();
      EXPECT_EQ(started->reports, 1);
      EXPECT_EQ(started->took, started->wait->status() == AsyncStatus::kDone);
    }
    done = true;
  });
}

// ---- Deadlines

template <typename Clock>
void expect_timeout_on(Loop& loop) {
  for_each_wait([&](Subject& subject, Form form) {
    const auto end = Clock::now() + 300us;
    const auto started = subject.start(loop.port(), form, {.deadline = Deadline::at(end)});
    std::thread behind([&] { subject.pass([] {}); });
    loop.run();
    EXPECT_TRUE(Clock::now() >= end);
    expect_ended(*started, AsyncStatus::kTimedOut);
    subject.release();
    behind.join();
  });
}

TEST_P(Waits, TimeOutOnTheSteadyAndTheWallClock) {
  Loop loop(GetParam());
  expect_timeout_on<steady_clock>(loop);
  expect_timeout_on<system_clock>(loop);
}

TEST_P(Waits, TimeOutOnlyWhenAUsersClockSaysSo) {
  Loop loop(GetParam());
  for_each_wait([&](Subject& subject, Form form) {
    const auto started =
        subject.start(loop.port(), form, {.deadline = Deadline::at(JumpingClock::now() + 100us)});
    JumpingClock::jump(-100us);
    for (const auto goal = JumpingClock::readings() + 4; JumpingClock::readings() < goal;) {
      loop.run_once();
    }
    EXPECT_EQ(started->reports, 0);
    JumpingClock::jump(200us);
    loop.run();
    expect_ended(*started, AsyncStatus::kTimedOut);
    subject.release();
  });
}

TEST_P(Waits, WithAPastDeadlineTryOnce) {
  Loop loop(GetParam());
  const std::array deadlines = {Deadline::after(0s), Deadline::at(system_clock::time_point::min())};
  for (const Deadline& past : deadlines) {
    for_each_wait([&](Subject& subject, Form form) {
      const auto refused = subject.start(loop.port(), form, {.deadline = past});
      EXPECT_EQ(queued(), 0U);
      loop.run();
      expect_ended(*refused, AsyncStatus::kTimedOut);
      subject.release();
      const auto granted = subject.start(loop.port(), form, {.deadline = past});
      loop.run();
      expect_ended(*granted, AsyncStatus::kDone);
    });
  }
}

TEST_P(Waits, WithAFarDeadlineLeaveTheLoopAsleep) {
  Loop loop(GetParam());
  SemaphoreSubject subject;
  std::vector<std::unique_ptr<Started>> all;
  const std::array deadlines = {Deadline::after(std::chrono::hours::max()),
                                Deadline::after(24h * 365 * 200),
                                Deadline::at(system_clock::time_point::max() - 1s),
                                Deadline::at(JumpingClock::time_point::max())};
  all.reserve(deadlines.size());
  for (const Deadline& far : deadlines) {
    all.push_back(subject.start(loop.port(), Form::kCallback, {.deadline = far}));
  }
  for (int turn = 0; turn < 10; ++turn) loop.run_once(/*sleeps=*/false);
  EXPECT_EQ(loop.dispatches, 0);
  subject.release();
  loop.run();
  for (const auto& started : all) expect_ended(*started, AsyncStatus::kDone);
}

// The alarm was set for a wait that has since ended, and then for a later one than the next.
TEST_P(Waits, TimeOutWhateverAlarmWasSetBefore) {
  Loop loop(GetParam());
  EventSubject subject;
  const auto start = [&](auto timeout) {
    return subject.start(loop.port(), Form::kCallback, {.deadline = Deadline::after(timeout)});
  };
  const auto far = start(1h);
  start(1ms).reset();
  for (int round = 0; round < 2; ++round) {
    const auto near = start(3ms);
    while (near->reports == 0) loop.run_once();
    expect_ended(*near, AsyncStatus::kTimedOut);
  }
  EXPECT_EQ(far->reports, 0);
}

// ---- Many at once

// A third is cancelled, from the middle of the queue, and the rest go in order.
TEST_P(Waits, TenThousandShareASubmissionQueueOfTwo) {
  Loop loop(GetParam());
  const auto run = [&](Subject&& subject) {
    constexpr std::size_t kWaits = 10'000;
    std::vector<std::unique_ptr<Started>> all;
    std::size_t next = 0;
    for (std::size_t i = 0; i < kWaits; ++i) {
      all.push_back(subject.start(loop.port(), i % 2 == 0 ? Form::kCallback : Form::kCoroutine,
                                  {.deadline = Deadline::after(1h)}));
      all.back()->on_take = [&next, i] { EXPECT_LE(std::exchange(next, i + 1), i); };
    }
    EXPECT_EQ(loop.port().pending(), kWaits);
    EXPECT_EQ(queued(), kWaits);
    for (std::size_t i = 1; i < kWaits; i += 3) all[i]->wait->cancel();
    subject.release();
    loop.run();
    for (std::size_t i = 0; i < kWaits; ++i) {
      expect_ended(*all[i], i % 3 == 1 ? AsyncStatus::kCancelled : AsyncStatus::kDone);
    }
    EXPECT_TRUE(subject.is_free());
  };
  run(MutexSubject(/*hands_off=*/false));
  run(EventSubject());
  run(PopSubject<RingQueue<int>>());
}

// ---- Queues

using Boxes = RingQueue<std::unique_ptr<int>>;

Task relay(AsyncPort& port, Boxes& from, Boxes& to) {
  for (;;) {
    std::optional<std::unique_ptr<int>> item = co_await AsyncPop(port, from);
    if (!item) break;
    const bool pushed = co_await AsyncPush(port, to, *item);
    EXPECT_TRUE(pushed && *item == nullptr);
  }
  to.close();
}

TEST_P(Waits, RelayItemsBetweenThreadsInOrderUntilTheClose) {
  constexpr int kItems = 2'000;
  Loop loop(GetParam());
  Boxes from(2);
  Boxes to(2);
  const Task task = relay(loop.port(), from, to);
  int received = 0;
  run_threads(2, [&](int index) {
    if (index == 0) {
      while (const auto item = to.pop()) EXPECT_EQ(**item, received++);
      return;
    }
    const std::jthread producer([&] {
      for (int i = 0; i < kItems; ++i) from.push(std::make_unique<int>(i));
      from.close();
    });
    loop.run();
  });
  EXPECT_EQ(received, kItems);
  EXPECT_TRUE(task.done());
}

TEST_P(Waits, ARefusedPushKeepsItsItem) {
  Loop loop(GetParam());
  Boxes queue(1);
  queue.push(nullptr);
  auto item = std::make_unique<int>(7);
  for (const bool closes : {false, true}) {
    AsyncPush push(loop.port(), queue, item);
    push.start([](bool pushed) { EXPECT_FALSE(pushed); });
    closes ? queue.close() : push.cancel();
    loop.run();
    EXPECT_EQ(push.status(), closes ? AsyncStatus::kDone : AsyncStatus::kCancelled);
    EXPECT_TRUE(item != nullptr);
  }
}

// As the manual writes it. GCC 12 mishandles some temporaries inside a co_await expression.
Task pop_with_options(AsyncPort& port, Boxes& queue, std::stop_source& source, int& ended) {
  const std::stop_token token = source.get_token();
  auto item = co_await AsyncPop(port, queue, {.deadline = Deadline::after(1us), .stop = token});
  ended += item ? 0 : 1;
  item = co_await AsyncPop(port, queue, {.deadline = Deadline::after(1us)});
  ended += item ? 0 : 1;
  item = co_await AsyncPop(port, queue, {.stop = source.get_token()});
  ended += item ? 0 : 1;
}

TEST_P(Waits, TakeTheirOptionsInsideTheCoAwaitExpression) {
  Loop loop(GetParam());
  Boxes queue(1);
  std::stop_source source;
  int ended = 0;
  const Task task = pop_with_options(loop.port(), queue, source, ended);
  while (ended < 2) loop.run_once();  // NOLINT(bugprone-infinite-loop): the coroutine counts.
  source.request_stop();
  loop.run();
  EXPECT_EQ(ended, 3);
  // A token that was released twice would have freed the source's state.
  EXPECT_TRUE(source.stop_requested());
}

// ---- AsyncPark

TEST_P(Waits, AParkShowsItsTokenAndCanPassOnAWakeItsOwnWay) {
  Loop loop(GetParam());
  Token passed_on = 0;
  AsyncPark wait(
      loop.port(), &loop, [] { return true; }, {}, 5, [&](Token wake) { passed_on = wake; });
  wait.start([](ParkResult result) { EXPECT_EQ(result.status, ParkStatus::kTimedOut); });
  unpark_filter(
      &loop, [](Token shown) { return shown == 5 ? FilterOp::kUnpark : FilterOp::kSkip; },
      [](UnparkResult) { return Token{9}; });
  wait.cancel();
  loop.run();
  EXPECT_EQ(passed_on, 9U);
}

TEST_P(Waits, ARequeuedParkPassesItsWakeOnInItsNewQueue) {
  Loop loop(GetParam());
  ParkSubject target;
  AsyncPark moved(loop.port(), &loop, [] { return true; });
  moved.start([](ParkResult result) { EXPECT_FALSE(result); });
  unpark_requeue(
      &loop, &target, [] { return RequeueOp::kRequeueAll; },
      [](RequeueOp, UnparkResult) { return Token{0}; });
  const auto behind = target.start(loop.port(), Form::kCallback, {});
  target.release();
  moved.cancel();
  loop.run();
  expect_ended(*behind, AsyncStatus::kDone);
}

}  // namespace
}  // namespace parklot::test
