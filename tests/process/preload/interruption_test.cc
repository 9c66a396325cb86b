// Cancellation and signal handlers, as on glibc. POSIX forbids some of this, but programs do it.
#include <pthread.h>
#include <sys/mman.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <csetjmp>
#include <csignal>
#include <cstring>
#include <functional>

#include "gtest/gtest.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/support/watchdog.h"

// NOLINTBEGIN(concurrency-thread-canceltype-asynchronous, bugprone-signal-handler)
namespace parklot::test {
namespace {

class OnExit {
 public:
  explicit OnExit(std::function<void()> action) : action_(std::move(action)) {}
  ~OnExit() { action_(); }

 private:
  std::function<void()> action_;
};

// Whatever an abandoned wait had left behind would be in this part of the stack.
[[gnu::noinline]] void spoil_stack() {
  std::array<char, 16'384> junk{};
  std::memset(junk.data(), 0x5A, junk.size());
  __asm__ __volatile__("" : : "r"(junk.data()) : "memory");
}

// For a holder of `mutex`. Hangs if its unlock wakes a thread that is no longer there.
void check_that_a_later_waiter_is_served(pthread_mutex_t& mutex) {
  Thread later([&] {
    lock(mutex);
    unlock(mutex);
  });
  later.await_asleep();
  unlock(mutex);
  later.join();
  EXPECT_EQ(pthread_mutex_destroy(&mutex), 0);
}

// Waits until it is cancelled, or has a ticket.
void take_or_unwind(Tickets& tickets, bool is_timed = false) {
  lock(tickets.mutex);
  const OnExit release([&] {
    EXPECT_EQ(tickets.mutex.__data.__owner, gettid());
    unlock(tickets.mutex);
  });
  const timespec late = from_now(CLOCK_REALTIME, std::chrono::hours(1));
  while (tickets.count == 0) {
    is_timed ? pthread_cond_timedwait(&tickets.condition, &tickets.mutex, &late)
             : pthread_cond_wait(&tickets.condition, &tickets.mutex);
  }
  --tickets.count;
}

TEST(Cancellation, EndsAConditionWaitWithTheMutexHeld) {
  for (const bool is_timed : {false, true}) {
    for (const MutexKind& kind : {kPlainKinds[0], kOtherKinds[0]}) {
      Tickets tickets;
      initialize(tickets.mutex, kind);
      Thread waiter([&] { take_or_unwind(tickets, is_timed); });
      waiter.await_asleep();
      pthread_cancel(waiter.handle());
      EXPECT_TRUE(waiter.join());
      Thread later([&] { tickets.take(); });
      later.await_asleep();
      tickets.add(1);
      later.join();
      EXPECT_EQ(pthread_mutex_destroy(&tickets.mutex), 0);
    }
  }
}

TEST(Cancellation, ThatIsPendingEndsAConditionWaitButNotALock) {
  Tickets tickets;
  bool has_locked = false;
  lock(tickets.mutex);
  Thread waiter([&] {
    pthread_cancel(pthread_self());
    lock(tickets.mutex);
    has_locked = true;
    unlock(tickets.mutex);
    take_or_unwind(tickets);
  });
  waiter.await_asleep();
  unlock(tickets.mutex);
  EXPECT_TRUE(waiter.join());
  EXPECT_TRUE(has_locked);
}

TEST(Cancellation, ThatIsDisabledLeavesAWaitAloneAndItsTypeAsItWas) {
  for (const int type : {PTHREAD_CANCEL_DEFERRED, PTHREAD_CANCEL_ASYNCHRONOUS}) {
    Tickets tickets;
    Thread waiter([&] {
      pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
      pthread_setcanceltype(type, nullptr);
      tickets.take();
      int after = -1;
      pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &after);
      EXPECT_EQ(after, type);
    });
    waiter.await_asleep();
    pthread_cancel(waiter.handle());
    tickets.add(1);
    EXPECT_FALSE(waiter.join());
  }
}

TEST(Cancellation, DoesNotSwallowASignal) {
  for (int round = 0; round < 100; ++round) {
    Tickets tickets;
    Thread first([&] { take_or_unwind(tickets); });
    first.await_asleep();
    Thread second([&] { tickets.take(); });
    second.await_asleep();
    lock(tickets.mutex);
    tickets.count = 1;
    if (round % 2 == 0) pthread_cancel(first.handle());
    pthread_cond_signal(&tickets.condition);
    if (round % 2 != 0) pthread_cancel(first.handle());
    unlock(tickets.mutex);
    // If the first has taken the ticket after all, the second needs another.
    first.join();
    lock(tickets.mutex);
    const bool is_taken = tickets.count == 0;
    unlock(tickets.mutex);
    if (is_taken) tickets.add(1);
  }
}

TEST(Cancellation, ThatIsPendingEndsAWaitThatASignalWouldEndAtOnce) {
  Tickets tickets;
  std::atomic<bool> is_over = false;
  const Thread signaller([&] {
    while (!is_over) pthread_cond_signal(&tickets.condition);
  });
  Thread waiter([&] {
    pthread_cancel(pthread_self());
    take_or_unwind(tickets);
  });
  EXPECT_TRUE(waiter.join());
  is_over = true;
}

// Through a pointer, since the header says that nothing can unwind through it.
int (*volatile unwinding_lock)(pthread_mutex_t*) = pthread_mutex_lock;

TEST(Cancellation, ThatIsAsynchronousEndsALock) {
  for (const bool unlocks_at_once : {false, true}) {
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    lock(mutex);
    Thread waiter([&] {
      const OnExit spoil(spoil_stack);
      pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
      unwinding_lock(&mutex);
    });
    waiter.await_asleep();
    pthread_cancel(waiter.handle());
    if (unlocks_at_once) unlock(mutex);
    EXPECT_TRUE(waiter.join());
    if (unlocks_at_once) lock(mutex);
    check_that_a_later_waiter_is_served(mutex);
  }
}

TEST(SignalHandler, MayExitAThreadThatWaitsForALock) {
  handle([](int) { pthread_exit(PTHREAD_CANCELED); });
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  lock(mutex);
  Thread waiter([&] {
    const OnExit spoil(spoil_stack);
    unwinding_lock(&mutex);
  });
  waiter.await_asleep();
  pthread_kill(waiter.handle(), SIGUSR1);
  EXPECT_TRUE(waiter.join());
  check_that_a_later_waiter_is_served(mutex);
}

sigjmp_buf way_out;

// Has a thread jump out of `wait`, and then call `afterwards`.
void jump_out_of(const std::function<void()>& wait, const std::function<void()>& afterwards) {
  handle([](int) { siglongjmp(way_out, 1); });
  Thread waiter([&] {
    if (sigsetjmp(way_out, 1) == 0) wait();
    spoil_stack();
    afterwards();
  });
  waiter.await_asleep();
  pthread_kill(waiter.handle(), SIGUSR1);
}

TEST(SignalHandler, MayJumpOutOfALock) {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  lock(mutex);
  jump_out_of([&] { lock(mutex); }, [&] { EXPECT_EQ(pthread_mutex_trylock(&mutex), EBUSY); });
  check_that_a_later_waiter_is_served(mutex);
}

TEST(SignalHandler, MayJumpOutOfAConditionWaitAndThenHasTheMutex) {
  Tickets tickets;
  jump_out_of([&] { tickets.take(); }, [&] { EXPECT_EQ(tickets.mutex.__data.__owner, gettid()); });
  check_that_a_later_waiter_is_served(tickets.mutex);
}

Tickets handlers_tickets;

TEST(SignalHandler, MayNotifyTheWaitThatItInterrupts) {
  handle([](int) { handlers_tickets.add(1); });
  Thread waiter([] { handlers_tickets.take(); });
  waiter.await_asleep();
  pthread_kill(waiter.handle(), SIGUSR1);
  EXPECT_FALSE(waiter.join());
}

// Each time, the handler takes the lock and leaves it locked, so its thread loses a race.
TEST(SignalHandler, MayLockTheMutexThatItsThreadWaitsFor) {
  static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  static std::atomic<int> steps;
  steps = 0;
  handle([](int) {
    ++steps;
    lock(mutex);
    ++steps;
  });
  lock(mutex);
  const Thread waiter([] {
    lock(mutex);
    unlock(mutex);
  });
  for (int turn = 0; turn < 40; ++turn) {
    waiter.await_asleep();
    pthread_kill(waiter.handle(), SIGUSR1);
    await_state([turn] { return steps == 2 * turn + 1; });
    waiter.await_asleep();
    unlock(mutex);
    await_state([turn] { return steps == 2 * turn + 2; });
  }
  unlock(mutex);
}

TEST(SignalHandler, MayForkAndTheChildGoesOnWaiting) {
  static std::atomic<pid_t> child;
  for (const int flags : {0, int{SA_RESTART}}) {
    child = -1;
    const auto fork_and_wake = [](int) {
      child = fork();
      if (child != 0) return;
      alarm(kPatienceSeconds);
      handlers_tickets.add(1);
    };
    handle(fork_and_wake, SIGUSR1, flags);
    const Thread waiter([] {
      handlers_tickets.take();
      if (child == 0) _exit(0);
    });
    waiter.await_asleep();
    pthread_kill(waiter.handle(), SIGUSR1);
    await_state([] { return child != -1; });
    EXPECT_TRUE(succeeds(child));
    handlers_tickets.add(1);
  }
}

// A condition in a page of its own. The first write to it can thus be made to call a signal
// handler, as in a garbage collector.
class Interruption : public testing::Test {
 protected:
  // Has `action` interrupt a wait on the condition, with `mutex_`. The wait times out.
  void interrupt_a_wait(std::function<void()> action) {
    static std::function<void()> on_fault;
    bool has_run = false;
    on_fault = [&] {
      mprotect(condition_, 1, PROT_READ | PROT_WRITE);
      action();
      has_run = true;
    };
    handle([](int) { on_fault(); }, SIGSEGV);
    lock(mutex_);
    mprotect(condition_, 1, PROT_READ);
    const timespec past{};
    pthread_cond_timedwait(condition_, &mutex_, &past);
    unlock(mutex_);
    handle(SIG_DFL, SIGSEGV);
    EXPECT_TRUE(has_run);
  }

  pthread_cond_t* condition_ = static_cast<pthread_cond_t*>(
      mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  pthread_mutex_t mutex_ = PTHREAD_MUTEX_INITIALIZER;
};

TEST_F(Interruption, MayNotifyAnotherCondition) {
  Tickets tickets;
  const Thread taker([&] { tickets.take(); });
  taker.await_asleep();
  interrupt_a_wait([&] { tickets.add(1); });
}

TEST_F(Interruption, MayNotifyTheSameCondition) {
  bool is_open = false;
  const Thread earlier([&] {
    lock(mutex_);
    while (!is_open) pthread_cond_wait(condition_, &mutex_);
    unlock(mutex_);
  });
  earlier.await_asleep();
  interrupt_a_wait([&] {
    is_open = true;
    pthread_cond_signal(condition_);
  });
}

TEST_F(Interruption, MayUnlockAMutexThatHasAWaiter) {
  pthread_mutex_t other = PTHREAD_MUTEX_INITIALIZER;
  lock(other);
  const Thread waiter([&] { lock(other); });
  waiter.await_asleep();
  interrupt_a_wait([&] { unlock(other); });
}

TEST_F(Interruption, MayWaitForAMutex) {
  pthread_mutex_t other = PTHREAD_MUTEX_INITIALIZER;
  lock(other);
  const Thread waiter([&] { interrupt_a_wait([&] { lock(other); }); });
  waiter.await_asleep();
  unlock(other);
}

}  // namespace
}  // namespace parklot::test
// NOLINTEND(concurrency-thread-canceltype-asynchronous, bugprone-signal-handler)
