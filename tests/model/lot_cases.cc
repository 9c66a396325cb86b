// The parking lot through its public functions, and the lock that it uses on itself.
#include <algorithm>
#include <array>
#include <mutex>

#include "parklot/parking/internal/lot/word_lock.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

namespace waiting = internal::waiting;

constexpr auto kAlways = [] { return true; };

struct QueueLock {
  internal::WordLock lock;
  Section section;
  void run(int /*thread*/) {
    const std::lock_guard guard(lock);
    section.pass();
  }
};
const Case<QueueLock> queue_lock("queue_lock", {.threads = 3, .preemptions = 3});
const Case<QueueLock> queue_lock_spins("queue_lock_spins", {.threads = 3, .spins = true});

// All the others are asleep for a queue's own lock, so that an unlock comes to wake two.
struct QueueLockSleepers {
  internal::WordLock lock;
  Section section;
  QueueLockSleepers() { lock.lock(); }
  void run(int thread) {
    thread == 0 ? let_others_run() : lock.lock();
    section.pass();
    lock.unlock();
  }
};
const Case<QueueLockSleepers> sleepers("queue_lock_sleepers", {.threads = 4, .oddities = 0});

// The example in parking_lot.h, with a token and data that only the wake publishes.
struct Event {
  Atomic<bool> ready{false};
  Plain<int> data{0};
  void run(int thread) {
    if (thread == 0) {
      data = 1;
      ready.store(true, kRelaxed);
      unpark_all(&ready, 7);
    } else if (const ParkResult result = park(&ready, [&] { return !ready.load(kRelaxed); })) {
      check(result.token == 7 && data == 1, "woken without the waker's token and writes");
    }
  }
};
const Case<Event> event("event", {.threads = 3});
const Case<Event> event_spins("event_spins", {.preemptions = 3, .oddities = 2, .spins = true});
const Case<Event> event_yields("event_yields", {.threads = 3, .spins = true});

// Every yield is slow here.
struct YieldBan {
  static bool yields_after(internal::Nanos pause) {
    const Deadline deadline = Deadline::after(std::chrono::nanoseconds(pause));
    park(nullptr, [] { return true; }, {.deadline = deadline, .spin = false});
    // Enough calls to get past the thread's own skips.
    const internal::Nanos before = internal::steady_now();
    for (std::uint32_t call = 0; call < 1U << waiting::BackOff<>::kMostDoublings; ++call) {
      yield_briefly([] { return false; });
    }
    const internal::Nanos yields = (internal::steady_now() - before) / waiting::kSlowYield;
    check(yields <= 1, "a slow yield was followed by another");
    return yields == 1;
  }
  static void run(int /*thread*/) {
    constexpr internal::Nanos kBan = 2 * waiting::kSlowYield;
    check(yields_after(0) && !yields_after(0), "no ban after a slow yield");
    check(yields_after(10 * kBan), "the ban did not end");
    check(!yields_after(kBan) && yields_after(kBan), "a second ban was not twice as long");
    check(yields_after(2 * waiting::kLongestYieldBan) && yields_after(kBan),
          "a quiet spell did not reset the ban");
  }
};
const Case<YieldBan> yield_ban("yield_ban", {.threads = 1, .random = 1, .spins = true});

struct TimeoutAgainstUnpark {
  int key = 0;
  std::size_t counted = 0;
  std::size_t unparked = 0;
  Plain<int> queued{0};  // Guarded by the queue's lock.
  void run(int thread) {
    if (thread == 0) {
      counted = unpark_one(&key, [&](UnparkResult result) {
                  queued = queued - static_cast<int>(result.unparked);
                  check(result.more_waiters == (queued != 0), "more_waiters is wrong");
                  return Token{0};
                }).unparked;
      return;
    }
    const Deadline deadline = Deadline::after(kTimeout);
    const auto join = [&] { return (queued = queued + 1) != 0; };
    const auto leave = [&](const void*, bool was_last) {
      queued = queued - 1;
      check(was_last == (queued == 0), "was_last is wrong");
    };
    if (park(&key, join, [] {}, leave, deadline)) {
      ++unparked;
    } else {
      check(deadline.expired(), "a wait ended early");
    }
  }
  ~TimeoutAgainstUnpark() { check(counted == unparked, "the waker and the waiters disagree"); }
};
const Case<TimeoutAgainstUnpark> timeout_one("timeout_against_unpark",
                                             {.preemptions = 4, .clock = Clock::kJumps});
const Case<TimeoutAgainstUnpark> timeout_two("two_timeouts_against_unpark", {.threads = 3});

template <std::uint32_t kToSlot>
struct TimeoutAgainstRequeue {
  int& from = make_in_bucket<int>(0);
  int& to = make_in_bucket<int>(kToSlot);
  std::size_t moved = 0;
  std::size_t counted = 0;
  std::size_t left_target = 0;
  void run(int thread) {
    if (thread == 0) {
      moved = unpark_requeue(
                  &from, &to, [] { return RequeueOp::kRequeueAll; },
                  [](RequeueOp, UnparkResult) { return Token{0}; })
                  .requeued;
      counted = unpark_one(&to).unparked;
      return;
    }
    const auto leave = [&](const void* address, bool) { left_target += address == &to ? 1 : 0; };
    park(&from, kAlways, [] {}, leave, Deadline::after(kTimeout));
  }
  ~TimeoutAgainstRequeue() { check(moved == counted + left_target, "a moved waiter was lost"); }
};
const Case<TimeoutAgainstRequeue<1>> requeue("timeout_against_requeue",
                                             {.preemptions = 3, .clock = Clock::kJumps});
const Case<TimeoutAgainstRequeue<0>> requeue_within("timeouts_against_requeue_in_one_bucket",
                                                    {.threads = 3});

struct OppositeRequeues {
  std::array<int*, 2> keys{&make_in_bucket<int>(0), &make_in_bucket<int>(1)};
  Section section;
  void run(int thread) {
    const auto under_both_locks = [&] {
      section.pass();
      return RequeueOp::kRequeueAll;
    };
    unpark_requeue(keys[thread], keys[1 - thread], under_both_locks,
                   [](RequeueOp, UnparkResult) { return Token{0}; });
  }
};
const Case<OppositeRequeues> opposite("opposite_requeues", {.preemptions = 3});

// Four keys in one bucket's tree, of which one may time out while the others are woken.
struct SharedBucket {
  std::array<int*, 4> keys{&make_in_bucket<int>(0), &make_in_bucket<int>(0),
                           &make_in_bucket<int>(0), &make_in_bucket<int>(0)};
  void run(int thread) {
    if (thread == 4) {
      let_others_run();
      for (Token i = 0; i < keys.size(); ++i) unpark_all(keys[i], i);
      return;
    }
    const Deadline deadline = thread == 0 ? Deadline::after(kTimeout) : Deadline::never();
    const ParkResult result = park(keys[thread], kAlways, deadline);
    check(!result || result.token == static_cast<Token>(thread), "woken through another key");
  }
};
const Case<SharedBucket> shared("keys_share_a_bucket", {.threads = 5, .exhaustive = false});

// Threads 1 and 2 join at the back, and thread 3 at the front.
struct QueueOrder {
  int key = 0;
  std::array<int, 3> order{};
  Plain<int> queued{0};
  void run(int thread) {
    if (thread == 0) {
      let_others_run();
      for (Token turn = 0; turn < order.size(); ++turn) {
        unpark_one(&key, [turn](UnparkResult) { return turn; });
      }
      return;
    }
    const auto join = [&] {
      order[queued] = thread;
      if (thread == 3) std::rotate(order.begin(), &order[queued], &order[queued] + 1);
      queued = queued + 1;
      return true;
    };
    const Token turn = park(&key, join, {.at_front = thread == 3}).token;
    check(order[turn] == thread, "woken out of turn");
  }
};
const Case<QueueOrder> queue_order("queue_order", {.threads = 4, .preemptions = 1, .oddities = 0});

}  // namespace
}  // namespace parklot::model
