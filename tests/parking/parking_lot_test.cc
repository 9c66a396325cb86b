#include "parklot/parking/parking_lot.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <deque>
#include <random>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/wait_queue.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using namespace std::chrono_literals;
using Tokens = std::vector<Token>;

bool yes() { return true; }
void nothing() {}
void never_times_out(const void* /*address*/, bool /*was_last*/) { ADD_FAILURE(); }
Token no_token(UnparkResult /*result*/) { return 0; }

// A thread that is in the queue by the time the constructor returns.
class Parked {
 public:
  explicit Parked(Key key, ParkOptions options = {})
      : thread_([this, key, options] {
          const auto timed_out = [this](const void* address, bool last) {
            left_from = address;
            was_last = last;
          };
          result_ = park(key, yes, [this] { queued_ = true; }, timed_out, options);
        }) {
    await([this] { return queued_.load(); });
  }

  ParkResult join() {
    thread_.join();
    return result_;
  }

  const void* left_from = nullptr;
  bool was_last = false;

 private:
  std::atomic<bool> queued_{false};
  ParkResult result_{};
  std::thread thread_;
};

std::deque<Parked> park_with_tokens(Key key, const Tokens& tokens) {
  std::deque<Parked> threads;
  for (const Token token : tokens) threads.emplace_back(key, ParkOptions{.token = token});
  return threads;
}

Tokens queue_of(Key key) {
  Tokens tokens;
  const auto note = [&](Token token) {
    tokens.push_back(token);
    return FilterOp::kSkip;
  };
  unpark_filter(key, note, no_token);
  return tokens;
}

std::vector<const char*> addresses_in_one_bucket(std::size_t count) {
  static const std::vector<char> memory(std::size_t{1} << 21);
  std::vector<const char*> found;
  for (std::size_t i = 0; found.size() < count; ++i) {
    if (internal::bucket_of(&memory.at(i)) == 0) found.push_back(&memory[i]);
  }
  return found;
}

class Lot : public testing::Test {
 protected:
  int a_ = 0;
  int b_ = 0;
};

TEST_F(Lot, FailedValidationDoesNotPark) {
  const ParkResult result =
      park(&a_, [] { return false; }, [] { ADD_FAILURE(); }, never_times_out, {.token = 5});
  EXPECT_EQ(result.status, ParkStatus::kInvalid);
  EXPECT_EQ(result.token, 0U);
  EXPECT_FALSE(result);
  EXPECT_EQ(parked_on(&a_), 0U);
}

TEST_F(Lot, CallbacksRunOnAnEmptyQueue) {
  int calls = 0;
  const auto callback = [&](UnparkResult result) {
    ++calls;
    EXPECT_EQ(result.unparked + result.requeued, 0U);
    EXPECT_FALSE(result.more_waiters || result.be_fair);
    return Token{0};
  };
  unpark_one(&a_, callback);
  unpark_filter(&a_, [](Token) { return FilterOp::kUnpark; }, callback);
  for (const RequeueOp op : {RequeueOp::kAbort, RequeueOp::kUnparkOne, RequeueOp::kRequeueOne,
                             RequeueOp::kUnparkOneRequeueRest, RequeueOp::kRequeueAll}) {
    unpark_requeue(
        &a_, &b_, [op] { return op; },
        [&](RequeueOp, UnparkResult result) { return callback(result); });
  }
  EXPECT_EQ(calls, 7);
  EXPECT_EQ(unpark_all(&a_), 0U);
}

TEST_F(Lot, WakesInOrderWithTheCallbacksToken) {
  auto threads = park_with_tokens(&a_, {0, 1, 2, 3});
  for (Token i = 0; i < 4; ++i) {
    const UnparkResult result = unpark_one(&a_, [i](UnparkResult) { return ~i; });
    EXPECT_EQ(result.unparked, 1U);
    EXPECT_EQ(result.more_waiters, i < 3);
    const ParkResult woken = threads[i].join();
    EXPECT_TRUE(woken);
    EXPECT_EQ(woken.token, ~i);
  }
}

TEST_F(Lot, RejoinsAtTheFront) {
  auto threads = park_with_tokens(&a_, {1, 2});
  threads.emplace_back(&a_, ParkOptions{.token = 3, .at_front = true, .spin = false});
  EXPECT_EQ(queue_of(&a_), (Tokens{3, 1, 2}));
  EXPECT_EQ(unpark_all(&a_, 9), 3U);
  for (Parked& thread : threads) EXPECT_EQ(thread.join().token, 9U);
}

TEST_F(Lot, KindsKeepOneAddressApart) {
  const Key other_kind(&a_, internal::KeyKind::kMutex);
  Parked user(&a_);
  EXPECT_EQ(unpark_all(other_kind), 0U);
  EXPECT_EQ(unpark_one(static_cast<const volatile void*>(&a_)).unparked, 1U);
  EXPECT_TRUE(user.join());
}

TEST_F(Lot, AnOldWaiterDeservesFairness) {
  Parked thread(&a_);
  const auto starving = Deadline::after(std::chrono::nanoseconds(internal::tuning::kFairnessDelay));
  await([&] { return starving.expired(); });
  EXPECT_TRUE(unpark_one(&a_).be_fair);
  thread.join();
}

TEST_F(Lot, FilterWakesSkipsAndStops) {
  auto threads = park_with_tokens(&a_, {1, 2, 3, 4, 5});
  Tokens seen;
  const auto filter = [&](Token token) {
    seen.push_back(token);
    if (token == 4) return FilterOp::kStop;
    return token == 2 ? FilterOp::kSkip : FilterOp::kUnpark;
  };
  const UnparkResult result = unpark_filter(&a_, filter, [](UnparkResult) { return Token{7}; });
  EXPECT_EQ(seen, (Tokens{1, 2, 3, 4}));
  EXPECT_EQ(result.unparked, 2U);
  EXPECT_TRUE(result.more_waiters);
  EXPECT_EQ(queue_of(&a_), (Tokens{2, 4, 5}));
  unpark_all(&a_, 8);
  Tokens received;
  for (Parked& thread : threads) received.push_back(thread.join().token);
  EXPECT_EQ(received, (Tokens{7, 8, 7, 8, 8}));
}

struct Requeue {
  RequeueOp op;
  std::size_t unparked;
  std::size_t requeued;
  Tokens from;
  Tokens to;
};

// Starts with 1, 2 and 3 on `from`, and 4 behind them or on `to`.
void check_requeue(Key from, Key to, const Requeue& expected) {
  SCOPED_TRACE(static_cast<int>(expected.op));
  auto threads = park_with_tokens(from, {1, 2, 3});
  threads.emplace_back(to, ParkOptions{.token = 4});
  const auto check = [&](UnparkResult result) {
    EXPECT_EQ(result.unparked, expected.unparked);
    EXPECT_EQ(result.requeued, expected.requeued);
    EXPECT_EQ(result.more_waiters, !expected.from.empty());
  };
  const auto callback = [&](RequeueOp op, UnparkResult result) {
    EXPECT_EQ(op, expected.op);
    check(result);
    return Token{7};
  };
  check(unpark_requeue(from, to, [&] { return expected.op; }, callback));
  EXPECT_EQ(queue_of(from), expected.from);
  EXPECT_EQ(queue_of(to), expected.to);
  unpark_all(from, 8);
  unpark_all(to, 8);
  for (std::size_t i = 0; i < threads.size(); ++i) {
    EXPECT_EQ(threads[i].join().token, i < expected.unparked ? 7U : 8U);
  }
}

TEST_F(Lot, EveryRequeueOp) {
  const auto near = addresses_in_one_bucket(2);
  for (const auto& [from, to] : {std::pair<Key, Key>{&a_, &b_}, {&b_, &a_}, {near[0], near[1]}}) {
    check_requeue(from, to, {RequeueOp::kAbort, 0, 0, {1, 2, 3}, {4}});
    check_requeue(from, to, {RequeueOp::kUnparkOne, 1, 0, {2, 3}, {4}});
    check_requeue(from, to, {RequeueOp::kRequeueOne, 0, 1, {2, 3}, {4, 1}});
    check_requeue(from, to, {RequeueOp::kUnparkOneRequeueRest, 1, 2, {}, {4, 2, 3}});
    check_requeue(from, to, {RequeueOp::kRequeueAll, 0, 3, {}, {4, 1, 2, 3}});
  }
}

TEST_F(Lot, EveryRequeueOpOntoTheSameKey) {
  check_requeue(&a_, &a_, {RequeueOp::kAbort, 0, 0, {1, 2, 3, 4}, {1, 2, 3, 4}});
  check_requeue(&a_, &a_, {RequeueOp::kUnparkOne, 1, 0, {2, 3, 4}, {2, 3, 4}});
  check_requeue(&a_, &a_, {RequeueOp::kRequeueOne, 0, 1, {2, 3, 4, 1}, {2, 3, 4, 1}});
  check_requeue(&a_, &a_, {RequeueOp::kUnparkOneRequeueRest, 1, 3, {2, 3, 4}, {2, 3, 4}});
  check_requeue(&a_, &a_, {RequeueOp::kRequeueAll, 0, 4, {1, 2, 3, 4}, {1, 2, 3, 4}});
}

UnparkResult requeue(Key from, Key to, RequeueOp op) {
  return unpark_requeue(from, to, [op] { return op; }, [](RequeueOp, UnparkResult) { return 0U; });
}

TEST_F(Lot, TimeoutNamesTheCurrentQueueAndItsLastWaiter) {
  Parked first(&a_, Deadline::at(JumpingClock::now() + 1ms));
  Parked second(&a_, Deadline::at(JumpingClock::now() + 2ms));
  requeue(&a_, &b_, RequeueOp::kRequeueAll);
  for (Parked* thread : {&first, &second}) {
    JumpingClock::jump(1ms);
    EXPECT_EQ(thread->join().status, ParkStatus::kTimedOut);
    EXPECT_EQ(thread->left_from, &b_);
    EXPECT_EQ(thread->was_last, thread == &second);
  }
}

TEST_F(Lot, CallbacksMayBeMutableAndAreNotCopied) {
  auto count = [calls = Token{0}](auto...) mutable { return ++calls; };
  park(&a_, [n = 0]() mutable { return ++n == 1; }, count, count, Deadline::after(0s));
  unpark_one(&a_, count);
  unpark_filter(&a_, [op = FilterOp::kSkip](Token) mutable { return op; }, count);
  unpark_requeue(&a_, &b_, [op = RequeueOp::kAbort]() mutable { return op; }, count);
  EXPECT_EQ(count(), 6U);
}

TEST_F(Lot, BeforeSleepMayUnparkItsOwnThreadWhichBeatsTheDeadline) {
  const auto wake = [&] { unpark_all(&a_, 3); };
  const ParkResult result = park(&a_, yes, wake, never_times_out, Deadline::after(0s));
  EXPECT_TRUE(result);
  EXPECT_EQ(result.token, 3U);
}

TEST_F(Lot, BeforeSleepMayPark) {
  std::thread thread([&] {
    const auto inner = [&] { EXPECT_EQ(park(&b_, yes, nothing, never_times_out).token, 2U); };
    EXPECT_EQ(park(&a_, yes, inner, never_times_out).token, 1U);
  });
  await_parked(&b_, 1);
  EXPECT_EQ(unpark_all(&a_, 1), 1U);
  EXPECT_EQ(unpark_all(&b_, 2), 1U);
  thread.join();
}

TEST_F(Lot, TheCallbackEndsBeforeTheWaiterResumes) {
  std::atomic<bool> finished{false};
  std::thread thread([&] {
    park(&a_, yes);
    EXPECT_TRUE(finished);
  });
  await_parked(&a_, 1);
  unpark_one(&a_, [&](UnparkResult) {
    std::this_thread::sleep_for(5ms);  // Room for a waiter that was woken too soon.
    finished = true;
    return Token{0};
  });
  thread.join();
}

TEST_F(Lot, WakersAndWaitersAgreeWhenTimeoutsRace) {
  std::atomic<std::size_t> woken{0};
  std::atomic<bool> done{false};
  std::size_t counted = 0;
  std::thread waker([&] {
    for (int i = 0; !done; ++i) {
      counted += requeue(&a_, &b_, static_cast<RequeueOp>(i % 5)).unparked;
      counted += i % 3 == 0 ? unpark_all(&b_) : unpark_one(&b_).unparked;
      counted += requeue(&b_, &a_, RequeueOp::kRequeueOne).unparked;
    }
  });
  for (int round = 0; round < 15 || woken == 0; ++round) {
    run_threads(4, [&](int) {
      for (int i = 0; i < 30; ++i) {
        if (park(&a_, yes, Deadline::after(i * 300ns))) ++woken;
      }
    });
  }
  done = true;
  waker.join();
  EXPECT_EQ(counted, woken);
  EXPECT_EQ(parked_on(&a_) + parked_on(&b_), 0U);
}

TEST_F(Lot, KeysOfOneBucketWakeOnlyTheirOwn) {
  const auto keys = addresses_in_one_bucket(24);
  std::deque<Parked> threads;
  for (const char* key : keys) threads.emplace_back(key);
  for (std::size_t step = 0; step < keys.size(); ++step) {
    const std::size_t i = step * 7 % keys.size();
    EXPECT_EQ(unpark_all(keys[i], i), 1U);
    EXPECT_EQ(threads[i].join().token, i);
  }
}

int depth(const internal::Waiter* node) {
  return node == nullptr ? 0 : 1 + std::max(depth(node->children[0]), depth(node->children[1]));
}

TEST(WaitQueue, MatchesADequeAKeyAndStaysShallow) {
  using internal::Waiter;
  using internal::WaitQueue;
  std::vector<Key> keys;
  for (const char* address : addresses_in_one_bucket(256)) {
    keys.insert(keys.end(), {address, Key(address, internal::KeyKind::kOnce)});
  }
  for (unsigned seed = 1; seed <= 4; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    Waiter* root = nullptr;
    std::vector<Waiter> waiters(std::size_t{8} << (2 * seed));
    std::vector<std::deque<Waiter*>> model(keys.size());
    std::vector<std::size_t> key_of(waiters.size());
    const auto matches = [&](std::size_t k) {
      const WaitQueue queue(root, keys[k]);
      const Waiter* actual = queue.front();
      for (const Waiter* expected : model[k]) {
        if (actual != expected) return false;
        actual = queue.behind(*actual);
      }
      return actual == nullptr;
    };
    for (int step = 0; step < 20'000; ++step) {
      const std::size_t w = random() % waiters.size();
      Waiter& waiter = waiters[w];
      std::size_t& k = key_of[w];
      if (waiter.previous != nullptr) {
        WaitQueue(root, keys[k]).remove(waiter);
        std::erase(model[k], &waiter);
      } else {
        k = random() % keys.size();
        waiter.key = keys[k];
        if (random() % 3 == 0) {
          WaitQueue(root, keys[k]).push_front(waiter);
          model[k].push_front(&waiter);
        } else {
          WaitQueue(root, keys[k]).push_back(waiter);
          model[k].push_back(&waiter);
        }
      }
      ASSERT_TRUE(matches(k) && matches(random() % keys.size())) << "step " << step;
    }
    for (std::size_t k = 0; k < keys.size(); ++k) ASSERT_TRUE(matches(k));
    EXPECT_LE(depth(root), 27);  // Three times the logarithm of the number of keys.
  }
}

TEST(LargeBatch, IsWokenWholeWithItsToken) {
  // A 32-bit process has no room for so many stacks.
  constexpr std::size_t kThreads = sizeof(void*) >= 8 ? 300 : 100;
  const int gate = 0;
  std::atomic<std::size_t> woken = 0;
  std::vector<std::thread> threads;
  threads.reserve(kThreads);
  for (std::size_t i = 0; i < kThreads; ++i) {
    threads.emplace_back([&] {
      for (const Token round : {1U, 2U}) {
        if (park(&gate, [] { return true; }, {.spin = false}).token == round) ++woken;
      }
    });
  }
  await_parked(&gate, kThreads);
  EXPECT_EQ(unpark_all(&gate, 1), kThreads);
  await_parked(&gate, kThreads);
  EXPECT_EQ(unpark_all(&gate, 2), kThreads);
  for (std::thread& thread : threads) thread.join();
  EXPECT_EQ(woken, 2 * kThreads);
}

}  // namespace
}  // namespace parklot::test
