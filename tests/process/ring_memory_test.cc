// How much memory a large RingQueue takes, and what a forked child finds in a queue.
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cstddef>
#include <deque>
#include <fstream>
#include <new>
#include <thread>

#include "absl/functional/function_ref.h"
#include "gtest/gtest.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using Large = std::array<char, 64>;
constexpr std::size_t kCapacity = 65'536;

struct Pages {
  long mapped = 0;
  long resident = 0;
};

Pages pages() {
  Pages now;
  std::ifstream("/proc/self/statm") >> now.mapped >> now.resident;
  return now;
}

bool holds_in_a_child(absl::FunctionRef<bool()> check) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(Watchdog::kDefaultSeconds);
    _exit(check() ? 0 : 1);
  }
  int status = -1;
  return waitpid(child, &status, 0) == child && status == 0;
}

TEST(RingMemory, AnEmptyQueueTakesAPageOrTwo) {
  constexpr long kQueues = 200;
  const Pages before = pages();
  std::deque<RingQueue<Large>> queues;
  for (long i = 0; i < kQueues; ++i) EXPECT_FALSE(queues.emplace_back(kCapacity).try_pop());
  EXPECT_LT(pages().resident - before.resident, 3 * kQueues);
}

TEST(RingMemory, AQueueGivesBackWhatItHasUsed) {
  const long cells = static_cast<long>(kCapacity * sizeof(Large)) / sysconf(_SC_PAGESIZE);
  const Pages before = pages();
  // An allocator would keep the second queue's memory, and recycle it for the third.
  for (int round = 0; round < 3; ++round) {
    RingQueue<Large> queue(kCapacity);
    EXPECT_LT(pages().resident - before.resident, cells / 2);
    while (queue.try_push({})) continue;
  }
  EXPECT_LT(pages().resident - before.resident, cells / 2);
  EXPECT_LT(pages().mapped - before.mapped, cells / 2);
}

TEST(RingMemory, AQueueForWhichThereIsNoneThrows) {
  EXPECT_TRUE(holds_in_a_child([] {
    const rlimit none{};
    if (setrlimit(RLIMIT_AS, &none) != 0) return false;
    try {
      return RingQueue<Large>(kCapacity).capacity() == 0;
    } catch (const std::bad_alloc&) {
      return true;
    }
  }));
}

template <typename Queue>
void fork_beside_a_starving_waiter(RingWaiters side) {
  Queue queue(1);
  const auto take = [&] { return side == kConsumers ? !!queue.pop() : queue.push(0); };
  const auto give = [&] { return side == kConsumers ? queue.push(0) : !!queue.pop(); };
  EXPECT_TRUE(side == kConsumers || take());
  std::thread waiter(take);
  await_parked(key_of(queue, side), 1);
  make_it_lose_a_race(key_of(queue, side));
  EXPECT_TRUE(holds_in_a_child([&] {
    // A reservation that the child makes for the other side must not revive the parent's.
    if (!give() || !take() || !give()) return false;
    std::thread other(give);
    const Key key = key_of(queue, side == kConsumers ? kProducers : kConsumers);
    await_parked(key, 1);
    make_it_lose_a_race(key);
    const bool has_taken = take();
    other.join();
    return has_taken;
  }));
  give();
  waiter.join();
}

TEST(RingInAForkedChild, ReservesNothingForTheParentsWaiters) {
  for (const RingWaiters side : {kConsumers, kProducers}) {
    fork_beside_a_starving_waiter<RingQueue<int>>(side);
    fork_beside_a_starving_waiter<CompactRingQueue<int>>(side);
  }
}

}  // namespace
}  // namespace parklot::test
