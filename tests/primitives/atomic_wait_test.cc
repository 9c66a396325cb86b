// atomic_wait.
#include "parklot/primitives/atomic_wait.h"

#include <array>
#include <atomic>
#include <bit>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <stop_token>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

Key queue_of(const void* atomic) { return {atomic, internal::KeyKind::kAtomic}; }

struct alignas(4) Padded {
  char small;
  std::int16_t large;
};

template <typename T>
void expect_to_wake(T old, T next) {
  std::atomic<T> value(old);
  EXPECT_FALSE(atomic_wait_for(value, old, 0s));
  EXPECT_TRUE(atomic_wait_for(value, next, 0s));
  const std::jthread waiter([&] { atomic_wait(value, old); });
  await_parked(queue_of(&value), 1);
  value.store(next, std::memory_order_relaxed);
  atomic_notify_one(value);
}

TEST(AtomicWait, TakesAnyLockFreeTypeAndComparesItsBytes) {
  int target = 0;
  expect_to_wake(false, true);
  expect_to_wake<std::uint16_t>(1, 0x101);
  expect_to_wake<std::uint64_t>(1, 1 + (std::uint64_t{1} << 40));
  expect_to_wake<int*>(nullptr, &target);
  expect_to_wake(0.0F, -0.0F);
  expect_to_wake(std::numeric_limits<float>::quiet_NaN(), 1.0F);
  expect_to_wake(Padded{1, 2}, Padded{1, 3});
}

TEST(AtomicWait, IgnoresPadding) {
  using Bytes = std::array<unsigned char, sizeof(Padded)>;
  std::atomic<Padded> value(Padded{});
  const volatile unsigned char noise = 0xFF;
  const Bytes noisy{0, noise, 0, 0};
  std::memcpy(static_cast<void*>(&value), noisy.data(), noisy.size());
  EXPECT_FALSE(atomic_wait_for(value, std::bit_cast<Padded>(Bytes{}), 0s));

  struct Empty {};
  std::atomic<Empty> nothing(Empty{});
  std::memcpy(static_cast<void*>(&nothing), &noisy[1], 1);
  EXPECT_FALSE(atomic_wait_for(nothing, Empty{}, 0s));
}

TEST(AtomicWait, NotifyOneWakesOneAndNotifyAllTheRest) {
  std::atomic<int> value = 0;
  std::vector<std::jthread> waiters;
  while (waiters.size() < 4) {
    waiters.emplace_back([&] { atomic_wait(value, 0); });
    await_parked(queue_of(&value), waiters.size());
  }
  // Nothing has changed, so they all come back.
  atomic_notify_all(value);
  await_parked(queue_of(&value), 4);
  value = 1;
  atomic_notify_one(value);
  EXPECT_EQ(parked_on(queue_of(&value)), 3U);
  atomic_notify_all(value);
}

TEST(AtomicWait, EndsAtItsDeadlineOrAtAStop) {
  const std::atomic<int> value = 0;
  for (const bool by_stop : {false, true}) {
    std::jthread waiter([&](const std::stop_token& stop) {
      EXPECT_FALSE(atomic_wait_until(value, 0, JumpingClock::now() + 1ms, stop));
      EXPECT_TRUE(atomic_wait(value, 1, stop));
    });
    await_parked(queue_of(&value), 1);
    by_stop ? static_cast<void>(waiter.request_stop()) : JumpingClock::jump(1s);
    waiter.join();
  }
}

// Inside a callback of the lot, a notify that took a queue's lock would end the program.
TEST(AtomicWait, ANotifyWithNoWaiterStaysOutOfTheLot) {
  const std::atomic<int> value = 0;
  for (int round = 0; round < 2; ++round) {
    unpark_one(&value, [&](UnparkResult) {
      atomic_notify_one(value);
      atomic_notify_all(value);
      return Token{0};
    });
    // A waiter that has come and gone leaves the heat flag hot.
    EXPECT_FALSE(atomic_wait_for(value, 0, 2ms));
  }
}

TEST(AtomicWait, ThreadsTakeTurns) {
  constexpr int kTurns = 6'000;
  std::atomic<int> turn = 0;
  int plain = 0;
  run_threads(3, [&](int index) {
    for (int mine = index; mine < kTurns; mine += 3) {
      for (int seen = turn; seen != mine; seen = turn) atomic_wait(turn, seen);
      ++plain;
      turn.store(mine + 1, std::memory_order_release);
      atomic_notify_all(turn);
    }
  });
  EXPECT_EQ(plain, kTurns);
}

}  // namespace
}  // namespace parklot::test
