// A condition wait that polls (tools/preload/shared/condition.h), stopped at each of its stages.
// Only the shared library has such waits, and only in a program that names no function of the
// loader, so this one must not.
#include <pthread.h>
#include <sys/mman.h>

#include <atomic>
#include <cerrno>
#include <cstring>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/process/preload/stepping.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

#ifdef __x86_64__

// A waiter's first write to an object, which lies in a page of its own, stops it. The page is
// never freed, so that no object inherits the history of failed polls at an earlier one's address.
template <typename Object>
class Tripwire {
 public:
  void set() const { mprotect(object, 1, PROT_READ); }
  void clear() const { mprotect(object, 1, PROT_READ | PROT_WRITE); }

  Object* object = static_cast<Object*>(
      mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
};

// A thread that waits once, and has been stopped `steps` instructions after a stage of that.
class StoppedWaiter {
 public:
  enum Stage {
    kSeated,    // It is about to unlock its mutex and poll.
    kEntering,  // It has polled in vain, and glibc is about to count it.
  };

  explicit StoppedWaiter(Stage stage, int steps = 0) {
    // A wait that skips its poll goes straight to glibc. It is let go, and another is tried.
    while (!start(stage, steps)) {
      thread_->await_asleep();
      pthread_cond_signal(condition());
      thread_.reset();
      *condition() = PTHREAD_COND_INITIALIZER;
    }
    await_state([this] { return Breakpoint::is_reached() || thread_->is_asleep(); });
  }
  StoppedWaiter(const StoppedWaiter&) = delete;
  StoppedWaiter& operator=(const StoppedWaiter&) = delete;
  ~StoppedWaiter() { handle(SIG_DFL, SIGSEGV); }

  [[nodiscard]] pthread_cond_t* condition() const { return condition_.object; }
  [[nodiscard]] pthread_mutex_t& mutex() const { return *mutex_.object; }
  [[nodiscard]] const Thread& thread() const { return *thread_; }

  [[nodiscard]] bool has_returned() const { return result_ != -1; }

  [[nodiscard]] bool is_known_to_glibc() const {
    const pthread_cond_t unused = PTHREAD_COND_INITIALIZER;
    return std::memcmp(condition()->__size, unused.__size, sizeof unused) != 0;
  }

  // Lets it go on, and returns the result of its wait, or ECANCELED.
  int finish() {
    Breakpoint::pass();
    return thread_->join() ? ECANCELED : result_.load();
  }

  // What the waiter does at the write that trips it, before any steps.
  static inline std::function<void(pthread_cond_t*)> on_arrival;

 private:
  // Whether it has taken a seat.
  bool start(Stage stage, int steps) {
    static std::function<void(void*)> on_fault;
    std::atomic<int> is_seated = -1;
    result_ = -1;
    const auto arrive = [this, steps](void* context) {
      if (on_arrival) on_arrival(condition());
      Breakpoint::set(steps, context);
    };
    on_fault = [&, arrive, stage](void* context) {
      mutex_.clear();
      if (is_known_to_glibc()) {
        is_seated = 0;
      } else if (stage == kSeated) {
        arrive(context);
        is_seated = 1;
      } else {
        condition_.set();
        on_fault = [&is_seated, arrive, this](void* later) {
          condition_.clear();
          arrive(later);
          is_seated = 1;
        };
      }
    };
    Breakpoint::catch_with_context(SIGSEGV, [](int, siginfo_t*, void* context) {
      std::function<void(void*)>{on_fault}(context);
    });
    thread_.emplace([this] {
      lock(mutex());
      mutex_.set();
      result_ = pthread_cond_wait(condition(), &mutex());
      EXPECT_EQ(mutex().__data.__owner, gettid());
      unlock(mutex());
    });
    await_state([&] { return is_seated >= 0; });
    return is_seated == 1;
  }

  Breakpoint breakpoint_;
  Tripwire<pthread_mutex_t> mutex_;
  Tripwire<pthread_cond_t> condition_;
  std::atomic<int> result_ = -1;
  std::optional<Thread> thread_;
};

// A thread that signals or broadcasts without the mutex. It has been stopped before its first write
// to the condition, which is glibc's, or at a breakpoint if `prepare` sets one that comes sooner.
class StoppedSignaller {
 public:
  StoppedSignaller(pthread_cond_t* condition, int (*wake)(pthread_cond_t*),
                   const std::function<void()>& prepare = nullptr) {
    static thread_local StoppedSignaller* own;
    handle(
        [](int) {
          own->is_at_write_ = true;
          await_state([] { return own->may_go_on_.load(); });
        },
        SIGSEGV);
    mprotect(condition, 1, PROT_READ);
    thread_ = std::make_unique<Thread>([=, this] {
      own = this;
      if (prepare) prepare();
      wake(condition);
    });
    await_state([&] { return is_at_write_ || (prepare && Breakpoint::is_reached()); });
    mprotect(condition, 1, PROT_READ | PROT_WRITE);
  }
  StoppedSignaller(const StoppedSignaller&) = delete;
  StoppedSignaller& operator=(const StoppedSignaller&) = delete;
  ~StoppedSignaller() { finish(); }

  [[nodiscard]] bool is_at_write() const { return is_at_write_; }

  void finish() {
    Breakpoint::pass();
    may_go_on_ = true;
    thread_.reset();
  }

 private:
  std::atomic<bool> is_at_write_ = false;
  std::atomic<bool> may_go_on_ = false;
  std::unique_ptr<Thread> thread_;
};

// Whether destroying the condition waits for the signaller, which is then let go.
bool destruction_waits_for(StoppedSignaller& signaller, pthread_cond_t* condition) {
  std::atomic<bool> is_destroyed = false;
  const Thread destroyer([&] { is_destroyed = pthread_cond_destroy(condition) == 0; });
  await_state([&] { return is_destroyed || destroyer.is_asleep(); });
  const bool has_waited = !is_destroyed;
  signaller.finish();
  return has_waited;
}

class Seat : public testing::Test {
 protected:
  ~Seat() override { StoppedWaiter::on_arrival = nullptr; }
};

// Enough for the waiter to unlock its mutex, and too few for it to end its poll.
constexpr int kIntoThePoll = 200;

// Enough to get from glibc's first write to its sleep.
constexpr int kIntoTheSleep = 170;

// One that waits behind the stopped one.
Thread later_waiter(StoppedWaiter& first) {
  return Thread([&first] {
    lock(first.mutex());
    EXPECT_EQ(pthread_cond_wait(first.condition(), &first.mutex()), 0);
    unlock(first.mutex());
  });
}

TEST_F(Seat, TakesASignalThatGlibcNeverSees) {
  for (const auto signal : {pthread_cond_signal, pthread_cond_broadcast}) {
    StoppedWaiter waiter(StoppedWaiter::kSeated, kIntoThePoll);
    EXPECT_EQ(pthread_mutex_destroy(&waiter.mutex()), EBUSY);
    signal(waiter.condition());
    EXPECT_EQ(waiter.finish(), 0);
    EXPECT_FALSE(waiter.is_known_to_glibc());
    EXPECT_EQ(pthread_mutex_destroy(&waiter.mutex()), 0);
  }
}

TEST_F(Seat, DoesNotKeepASignalFromALaterWaiterWhileItsOwnIsSuspended) {
  StoppedWaiter first(StoppedWaiter::kSeated, kIntoThePoll);
  Thread second = later_waiter(first);
  second.await_asleep();
  pthread_cond_signal(first.condition());
  second.join();
  EXPECT_EQ(first.finish(), 0);
}

TEST_F(Seat, LeavesABroadcastToLaterWaitersToo) {
  StoppedWaiter first(StoppedWaiter::kSeated, kIntoThePoll);
  const Thread second = later_waiter(first);
  second.await_asleep();
  pthread_cond_broadcast(first.condition());
  EXPECT_EQ(first.finish(), 0);
}

// The seated waiter's poll runs out as the broadcast begins. The broadcaster then stops for long
// enough that the later waiter can wait again.
TEST_F(Seat, MakesNoBroadcastWakeAWaiterTwice) {
  for (int steps = 0; steps < 2 * kIntoTheSleep; steps += 10) {
    StoppedWaiter first(StoppedWaiter::kSeated, kIntoThePoll);
    std::atomic<int> wakes = 0;
    std::atomic<bool> is_over = false;
    const Thread second([&] {
      lock(first.mutex());
      for (; !is_over; ++wakes) pthread_cond_wait(first.condition(), &first.mutex());
      unlock(first.mutex());
    });
    second.await_asleep();
    static std::function<void(void*)> on_first_write;
    std::optional<Breakpoint> in_broadcast;
    std::atomic<bool> is_set = false;
    on_first_write = [&](void* context) {
      mprotect(first.condition(), 1, PROT_READ | PROT_WRITE);
      Breakpoint::pass();
      await_state([&] { return first.has_returned() || first.thread().is_asleep(); });
      in_broadcast.emplace();
      is_set = true;
      Breakpoint::set(steps, context);
    };
    Breakpoint::catch_with_context(SIGSEGV,
                                   [](int, siginfo_t*, void* context) { on_first_write(context); });
    mprotect(first.condition(), 1, PROT_READ);
    Thread broadcaster([&] {
      pthread_cond_broadcast(first.condition());
      await_state(Breakpoint::is_reached);
    });
    await_state([&] { return is_set && Breakpoint::is_reached(); });
    second.await_asleep();
    EXPECT_EQ(first.finish(), 0);
    broadcaster.join();
    await_state([&] { return wakes > 0 && second.is_asleep(); });
    EXPECT_EQ(wakes, 1) << steps;
    lock(first.mutex());
    is_over = true;
    pthread_cond_signal(first.condition());
    unlock(first.mutex());
  }
}

// The seated waiter stands still, so the signaller goes on to glibc and is stopped there. Both
// waiters leave meanwhile.
bool destruction_waits_for_stopped(int (*wake)(pthread_cond_t*), StoppedWaiter& first) {
  Thread second = later_waiter(first);
  second.await_asleep();
  StoppedSignaller signaller(first.condition(), wake);
  EXPECT_EQ(first.finish(), 0);
  pthread_cond_signal(first.condition());
  second.join();
  return destruction_waits_for(signaller, first.condition());
}

TEST_F(Seat, KeepsItsConditionFromBeingDestroyedUnderAStoppedBroadcast) {
  StoppedWaiter waiter(StoppedWaiter::kSeated, kIntoThePoll);
  EXPECT_TRUE(destruction_waits_for_stopped(pthread_cond_broadcast, waiter));
}

TEST_F(Seat, KeepsItsConditionFromBeingDestroyedUnderASignalThatItsWaiterWasSlowToTake) {
  StoppedWaiter waiter(StoppedWaiter::kSeated, kIntoThePoll);
  EXPECT_TRUE(destruction_waits_for_stopped(pthread_cond_signal, waiter));
}

TEST_F(Seat, KeepsItsConditionFromBeingDestroyedUnderASignallerThatJammedItsDoor) {
  for (const auto wake : {pthread_cond_signal, pthread_cond_broadcast}) {
    StoppedWaiter waiter(StoppedWaiter::kEntering);
    EXPECT_TRUE(destruction_waits_for_stopped(wake, waiter));
  }
}

TEST_F(Seat, KeepsItsConditionFromBeingDestroyedUnderEitherOfTwoBroadcasts) {
  for (const int slower : {0, 1}) {
    StoppedWaiter first(StoppedWaiter::kSeated, kIntoThePoll);
    Thread second = later_waiter(first);
    second.await_asleep();
    StoppedSignaller broadcasters[] = {{first.condition(), pthread_cond_broadcast},
                                       {first.condition(), pthread_cond_broadcast}};
    EXPECT_EQ(first.finish(), 0);
    broadcasters[1 - slower].finish();
    second.join();
    EXPECT_TRUE(destruction_waits_for(broadcasters[slower], first.condition())) << slower;
  }
}

// There are enough other conditions that some have the same seat.
TEST_F(Seat, KeepsNoOtherConditionFromBeingUsedOrDestroyedUnderAStoppedBroadcast) {
  StoppedWaiter first(StoppedWaiter::kSeated, kIntoThePoll);
  const Thread second = later_waiter(first);
  second.await_asleep();
  const StoppedSignaller broadcaster(first.condition(), pthread_cond_broadcast);
  EXPECT_EQ(first.finish(), 0);
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  const timespec past = {1, 0};
  lock(mutex);
  for (pthread_cond_t& other : std::vector<pthread_cond_t>(1'024)) {
    EXPECT_EQ(pthread_cond_timedwait(&other, &mutex, &past), ETIMEDOUT);
    EXPECT_EQ(pthread_cond_destroy(&other), 0);
  }
  unlock(mutex);
}

// The waiter sleeps in glibc and still has its seat. Another signal wakes it.
TEST_F(Seat, LetsItsConditionBeDestroyedWhereverAnOrdinaryWakeHasStopped) {
  for (const auto wake : {pthread_cond_signal, pthread_cond_broadcast}) {
    bool is_at_write = false;
    for (int steps = 0; !is_at_write; ++steps) {
      StoppedWaiter waiter(StoppedWaiter::kEntering);
      Breakpoint::pass();
      waiter.thread().await_asleep();
      const Breakpoint in_wake;
      StoppedSignaller signaller(waiter.condition(), wake, [steps] { Breakpoint::set(steps); });
      is_at_write = signaller.is_at_write();
      pthread_cond_signal(waiter.condition());
      await_state([&] { return waiter.has_returned(); });
      EXPECT_FALSE(destruction_waits_for(signaller, waiter.condition())) << steps;
    }
  }
}

// Such a waiter's first write is glibc's, to the condition.
TEST_F(Seat, IsNotTakenAheadOfAnotherWaiterOrForASharedCondition) {
  static const Tripwire<pthread_cond_t> condition;
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  handle(
      [](int) {
        condition.clear();
        require(mutex.__data.__lock != 0,
                "the mutex to be held until glibc has counted the waiter");
      },
      SIGSEGV);
  const auto wait_often = [] {
    const timespec past = {1, 0};
    lock(mutex);
    for (int wait = 0; wait <= kMostSkippedPolls; ++wait) {
      condition.set();
      EXPECT_EQ(pthread_cond_timedwait(condition.object, &mutex, &past), ETIMEDOUT);
    }
    unlock(mutex);
  };
  initialize(*condition.object, CLOCK_REALTIME, PTHREAD_PROCESS_SHARED);
  wait_often();

  // With such a mutex, the earlier waiter does not take the seat itself.
  initialize(*condition.object, CLOCK_REALTIME);
  pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  const Thread earlier([&] {
    lock(recursive);
    pthread_cond_wait(condition.object, &recursive);
  });
  earlier.await_asleep();
  wait_often();
  pthread_cond_signal(condition.object);
  handle(SIG_DFL, SIGSEGV);
}

// The other waiter is kept in a signal handler, so glibc still counts it.
TEST_F(Seat, IsTakenByAThreadThatHasJustWokenTheOnlyWaiter) {
  static std::optional<Tripwire<pthread_cond_t>> condition;
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static std::atomic<bool> is_held_up;
  static std::atomic<bool> was_seated;
  const auto hold_up = [](int) {
    is_held_up = true;
    await_state([] { return !is_held_up; });
  };
  const auto note_seat = [](int) {
    condition->clear();
    was_seated = mutex.__data.__lock == 0;
  };
  handle(hold_up);
  handle(note_seat, SIGSEGV);
  was_seated = false;
  // A condition may share its history with one whose polls have failed.
  for (int tries = 0; tries < 100 && !was_seated; ++tries) {
    condition.emplace();
    pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    const Thread earlier([&] {
      lock(recursive);
      pthread_cond_wait(condition->object, &recursive);
    });
    earlier.await_asleep();
    pthread_kill(earlier.handle(), SIGUSR1);
    await_state([] { return is_held_up.load(); });
    const timespec past = {1, 0};
    lock(mutex);
    pthread_cond_signal(condition->object);
    condition->set();
    EXPECT_EQ(pthread_cond_timedwait(condition->object, &mutex, &past), ETIMEDOUT);
    unlock(mutex);
    is_held_up = false;
  }
  handle(SIG_DFL, SIGSEGV);
  EXPECT_TRUE(was_seated);
}

TEST_F(Seat, LosesNoSignalAtAnyInstructionOnTheWayIntoGlibc) {
  for (int steps = 0; steps <= kIntoTheSleep; ++steps) {
    StoppedWaiter waiter(StoppedWaiter::kEntering, steps);
    pthread_cond_signal(waiter.condition());
    EXPECT_EQ(waiter.finish(), 0) << steps;
  }
}

// The first signal jams the first waiter's door. It must not then use up the second, which the
// second waiter is kept from taking until the first has gone.
TEST_F(Seat, TwoSignalsWakeTwoWaitersWhereverTheFirstHasStopped) {
  static std::atomic<int> stage;
  handle([](int) {
    stage = 1;
    await_state([] { return stage == 2; });
  });
  StoppedWaiter::on_arrival = pthread_cond_signal;
  // With more steps it could be stopped inside the lock that glibc has in a condition.
  for (int steps = 0; steps < 40; ++steps) {
    StoppedWaiter first(StoppedWaiter::kEntering, steps);
    stage = 0;
    const Thread second = later_waiter(first);
    second.await_asleep();
    pthread_kill(second.handle(), SIGUSR1);
    await_state([] { return stage == 1; });
    pthread_cond_signal(first.condition());
    EXPECT_EQ(first.finish(), 0) << steps;
    stage = 2;
  }
}

TEST_F(Seat, KeepsItsConditionFromBeingDestroyed) {
  for (const auto stage : {StoppedWaiter::kSeated, StoppedWaiter::kEntering}) {
    StoppedWaiter waiter(stage);
    pthread_cond_broadcast(waiter.condition());
    std::atomic<bool> is_destroyed = false;
    const Thread destroyer([&] { is_destroyed = pthread_cond_destroy(waiter.condition()) == 0; });
    await_state([&] { return is_destroyed || destroyer.is_asleep(); });
    EXPECT_FALSE(is_destroyed);
    EXPECT_EQ(waiter.finish(), 0);
  }
}

TEST_F(Seat, UsesUpNoSignalThatComesAfterACancellation) {
  StoppedWaiter first(StoppedWaiter::kSeated, kIntoThePoll);
  pthread_cancel(first.thread().handle());
  pthread_cond_signal(first.condition());
  Thread second = later_waiter(first);
  second.await_asleep();
  EXPECT_EQ(first.finish(), ECANCELED);
  // It has ended with the mutex, and passed the signal on.
  EXPECT_EQ(pthread_mutex_trylock(&first.mutex()), EBUSY);
  unlock(first.mutex());
  second.join();
  EXPECT_EQ(pthread_cond_destroy(first.condition()), 0);
}

// This runs before the preload's constructor, so its fork handler runs before the preload's.
void (*early_in_child)() = nullptr;
[[gnu::used, gnu::section(".preinit_array")]] void (*const kFirst)() = [] {
  pthread_atfork(nullptr, nullptr, [] {
    if (early_in_child != nullptr) early_in_child();
  });
};

TEST_F(Seat, IsFreeInAForkedChildAndForEveryForkHandler) {
  StoppedWaiter waiter(StoppedWaiter::kSeated, kIntoThePoll);
  static StoppedWaiter* parents = nullptr;
  parents = &waiter;
  const auto destroy = [] {
    alarm(kPatienceSeconds);
    require(pthread_cond_destroy(parents->condition()) == 0, "the condition's end");
  };
  const auto use = [] {
    alarm(kPatienceSeconds);
    const Thread own = later_waiter(*parents);
    own.await_asleep();
    pthread_cond_signal(parents->condition());
    // A seat that the signal had gone to would never be left.
    require(pthread_cond_destroy(parents->condition()) == 0, "the condition's end");
  };
  for (void (*action)() : {+destroy, +use}) {
    EXPECT_TRUE(succeeds(start_child(action)));
    early_in_child = action;
    EXPECT_TRUE(succeeds(start_child([] {})));
    early_in_child = nullptr;
  }
  pthread_cond_signal(waiter.condition());
  EXPECT_EQ(waiter.finish(), 0);
}

#else

TEST(Seat, IsNotObserved) { GTEST_SKIP() << "A condition wait polls only on x86-64"; }

#endif

}  // namespace
}  // namespace parklot::test
