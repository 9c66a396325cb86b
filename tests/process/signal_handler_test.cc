// The calls that only signal, made from a signal handler.
#include <pthread.h>

#include <atomic>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <functional>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/primitives/atomic_wait.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/select.h"
#include "parklot/primitives/semaphore.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;
using Action = std::function<void()>;

std::atomic<const Action*> handler = nullptr;

void handle_with(const Action& action) {
  handler = &action;
  struct sigaction setting = {};
  setting.sa_handler = [](int) { (*handler.load())(); };
  ASSERT_EQ(sigaction(SIGUSR1, &setting, nullptr), 0);
}

// Runs `action` in a handler, while the interrupted thread holds the lock of the key's queue.
void interrupt_the_lot(Key key, const Action& action) {
  handle_with(action);
  unpark_filter(
      key, [](Token) { return FilterOp::kStop; },
      [](UnparkResult) { return static_cast<Token>(raise(SIGUSR1)); });
}

std::vector<std::jthread> park_threads(Key key, std::size_t count, const Action& wait) {
  const std::size_t others = parked_on(key);
  std::vector<std::jthread> threads;
  while (threads.size() != count) threads.emplace_back(wait);
  await_parked(key, others + count);
  return threads;
}

TEST(InAHandler, ReleaseWakesOneWaiterForEachPermit) {
  Semaphore semaphore;
  const Event never;
  const auto plain = park_threads(key_of(semaphore), 1, [&] { semaphore.acquire(); });
  const auto selecting =
      park_threads(key_of(semaphore), 2, [&] { select(on_acquire(semaphore), on_set(never)); });
  interrupt_the_lot(key_of(semaphore), [&] { semaphore.release(2); });
  EXPECT_EQ(parked_on(key_of(semaphore)), 1U);
  semaphore.release();
}

TEST(InAHandler, CountDownOpensALatch) {
  Latch latch(1);
  const auto waiters = park_threads(key_of(latch), 3, [&] { latch.wait(); });
  interrupt_the_lot(key_of(latch), [&] { latch.count_down(); });
  EXPECT_EQ(parked_on(key_of(latch)), 0U);
}

TEST(InAHandler, SetReleasesTheWaitersDespiteAResetAndNoLaterOne) {
  Event event;
  const auto waiters = park_threads(key_of(event), 3, [&] { event.wait(); });
  interrupt_the_lot(key_of(event), [&] {
    event.set();
    event.reset();
  });
  EXPECT_EQ(parked_on(key_of(event)), 0U);

  const auto later = park_threads(key_of(event), 1, [&] { event.wait(); });
  internal::lot::defer_wake(&event);
  EXPECT_EQ(parked_on(key_of(event)), 1U);
  event.set();
}

TEST(InAHandler, ANotifyWakesThoseWhoseValueHasChanged) {
  for (const bool all : {false, true}) {
    std::atomic<int> value = 0;
    const Key key(&value, internal::KeyKind::kAtomic);
    const auto waiter = park_threads(key, 1, [&] { atomic_wait(value, 0); });
    const auto notify = [&] { all ? atomic_notify_all(value) : atomic_notify_one(value); };
    interrupt_the_lot(key, notify);
    EXPECT_EQ(parked_on(key), 1U);
    interrupt_the_lot(key, [&] {
      value = 1;
      notify();
    });
    EXPECT_EQ(parked_on(key), 0U);
  }
}

TEST(InAHandler, ACallLeavesTheOtherKeysOfItsBucketAsleep) {
  std::vector<Semaphore> semaphores(std::size_t{1} << 16);
  std::vector<Semaphore*> neighbours;
  for (Semaphore& each : semaphores) {
    if (neighbours.size() < 8 && internal::bucket_of(&each) == 0) neighbours.push_back(&each);
  }
  ASSERT_EQ(neighbours.size(), 8U);
  std::vector<std::vector<std::jthread>> waiters;
  waiters.reserve(neighbours.size());
  for (Semaphore* each : neighbours) {
    waiters.push_back(park_threads(key_of(*each), 1, [each] { each->acquire(); }));
  }
  for (const std::size_t parity : {0U, 1U}) {
    interrupt_the_lot(key_of(*neighbours[0]), [&] {
      for (std::size_t i = parity; i < neighbours.size(); i += 2) neighbours[i]->release();
    });
    for (std::size_t i = 0; i < neighbours.size(); ++i) {
      EXPECT_EQ(parked_on(key_of(*neighbours[i])), i % 2 > parity ? 1U : 0U) << i;
    }
  }
}

// The signals come at any step of the thread's own waits.
TEST(InAHandler, NoReleaseIsLostOnTheThreadThatWaits) {
  constexpr int kSignals = 5000;
  Semaphore semaphore;
  std::atomic<int> handled = 0;
  const Action release = [&] {
    semaphore.release();
    ++handled;
  };
  handle_with(release);
  std::jthread waiter([&] {
    for (int taken = 0; taken != kSignals;) {
      taken += semaphore.try_acquire_for(taken % 8 == 0 ? 1h : 1us) ? 1 : 0;
    }
  });
  for (int sent = 1; sent <= kSignals; ++sent) {
    ASSERT_EQ(pthread_kill(waiter.native_handle(), SIGUSR1), 0);
    await([&] { return handled == sent; });
  }
  waiter.join();
  EXPECT_FALSE(semaphore.try_acquire());
}

}  // namespace
}  // namespace parklot::test
