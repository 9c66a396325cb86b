// Reports of lock-order inversions, in the checked build.
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <mutex>
#include <new>
#include <shared_mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/parking/diagnostics/waiting.h"
#include "parklot/tests/support/watchdog.h"

static_assert(parklot::kCheckedBuild, "build this with --define parklot=checked");

constinit parklot::Mutex accounts;
constinit parklot::RwLock audit;

namespace {

using namespace std::chrono_literals;
using namespace waiting;
using parklot::LockOrderInversion;
using parklot::Mutex;

std::mutex reports_mutex;
std::vector<LockOrderInversion> reports;

// Returns the reports since the last call.
std::vector<LockOrderInversion> take_reports() {
  const std::lock_guard lock(reports_mutex);
  return std::exchange(reports, {});
}

class Order : public testing::Test {
  void SetUp() override {
    parklot::set_inversion_handler([](const LockOrderInversion& inversion) {
      const std::lock_guard lock(reports_mutex);
      reports.push_back(inversion);
    });
  }

  void TearDown() override {
    for (const auto& report : take_reports()) ADD_FAILURE() << report.to_string();
  }
};

template <typename First, typename Second>
[[gnu::always_inline]] inline void nest(First& first, Second& second) {
  const std::lock_guard outer(first);
  const std::lock_guard inner(second);
}

[[gnu::noinline]] void post() { nest(accounts, audit); }
[[gnu::noinline]] void inspect() { nest(audit, accounts); }

TEST_F(Order, IsReportedOnceWithBothStacks) {
  std::atomic<pid_t> earlier = 0;
  std::thread([&] {
    earlier = gettid();
    post();
  }).join();
  for (int i = 0; i < 3; ++i) {
    inspect();
    post();
  }
  const auto found = take_reports();
  ASSERT_EQ(found.size(), 1U);
  const auto& steps = found[0].steps;
  ASSERT_EQ(steps.size(), 2U);
  EXPECT_EQ(steps[0].thread, static_cast<std::uint64_t>(gettid()));
  EXPECT_EQ(steps[0].held.address, &audit);
  EXPECT_EQ(steps[0].held.kind, "RwLock");
  EXPECT_EQ(steps[0].wanted.symbol, "accounts");
  EXPECT_EQ(steps[0].stack.back(), "(anonymous namespace)::inspect");
  EXPECT_EQ(steps[1].thread, static_cast<std::uint64_t>(earlier));
  EXPECT_EQ(steps[1].held.address, &accounts);
  EXPECT_EQ(steps[1].stack.back(), "(anonymous namespace)::post");
}

TEST_F(Order, IsPrintedByDefault) {
  parklot::set_inversion_handler(nullptr);
  Mutex a, b;
  testing::internal::CaptureStderr();
  nest(a, b);
  nest(b, a);
  const std::string errors = testing::internal::GetCapturedStderr();
  EXPECT_TRUE(errors.starts_with("parklot: lock-order inversion among 2 locks\n  now thread "))
      << errors;
  EXPECT_NE(errors.find("IsPrintedByDefault", errors.find("\n  earlier, thread ")), errors.npos);
}

TEST_F(Order, IsReportedBeforeTheThreadWaits) {
  Mutex a, b;
  nest(a, b);
  a.lock();
  block([&] { nest(b, a); },
        [&] {
          EXPECT_EQ(take_reports().size(), 1U);
          a.unlock();
        });
}

TEST_F(Order, IsFollowedThroughMoreLocks) {
  std::array<Mutex, 5> forks;
  for (std::size_t i = 0; i < 5; ++i) nest(forks[i], forks[(i + 1) % 5]);
  // The last step has shown that its own two locks exist. The others may be gone.
  for (std::size_t i = 1; i < 4; ++i) {
    EXPECT_EQ(take_reports().size(), 0U);
    use_lock(forks[i]);
  }
  const auto found = take_reports();
  ASSERT_EQ(found.size(), 1U);
  ASSERT_EQ(found[0].steps.size(), 5U);
  EXPECT_EQ(found[0].steps[0].held.address, &forks[4]);
  EXPECT_NE(found[0].to_string().find("5 locks\n  last, thread "), std::string::npos);
  for (std::size_t i = 0; i < 5; ++i) nest(forks[i], forks[(i + 1) % 5]);
}

// As it is when the threads are about to deadlock.
TEST_F(Order, ThroughALockThatIsHeldIsReportedAtOnce) {
  Mutex a, middle, b;
  nest(a, middle);
  nest(middle, b);
  const std::lock_guard lock(middle);
  std::thread([&] {
    nest(b, a);
    EXPECT_EQ(take_reports().size(), 1U);
  }).join();
}

TEST_F(Order, ThatRanThroughALockThatHasGoneCountsInALaterCycle) {
  Mutex a, b, later;
  {
    Mutex gone;
    nest(a, gone);
    nest(gone, b);
  }
  nest(b, a);
  nest(a, later);
  nest(later, b);
  EXPECT_EQ(take_reports().size(), 0U);
  use_lock(a);
  EXPECT_EQ(take_reports().size(), 1U);
}

TEST_F(Order, IsNotFollowedThroughALockThatHasGone) {
  Mutex a, b, c, d, replaced;
  nest(a, replaced);
  nest(replaced, b);
  new (&replaced) Mutex;
  nest(b, a);
  use_lock(replaced);

  void* page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  nest(c, *static_cast<Mutex*>(page));
  nest(*static_cast<Mutex*>(page), d);
  munmap(page, 1);
  nest(d, c);
}

TEST_F(Order, ThroughALockThatHasGoneHidesNoOther) {
  Mutex a, b, replaced;
  std::array<Mutex, 2> live;
  nest(a, replaced);
  nest(replaced, b);
  nest(a, live[0]);
  nest(live[0], live[1]);
  nest(live[1], b);
  new (&replaced) Mutex;
  nest(b, a);
  for (Mutex& lock : live) use_lock(lock);
  EXPECT_EQ(take_reports().at(0).steps.size(), 4U);
}

TEST_F(Order, IsNotLostAmongManyNewLocks) {
  Mutex table;
  std::vector<Mutex> rows(4000);
  {
    const std::lock_guard lock(table);
    for (Mutex& row : rows) use_lock(row);
  }
  for (std::size_t i = 0; i < rows.size(); i += 100) nest(rows[i], table);
  EXPECT_EQ(take_reports().size(), 40U);
}

template <typename Lock>
class OrderOf : public Order {};
using Locks = testing::Types<Mutex, parklot::FairMutex, parklot::RecursiveMutex, parklot::RwLock>;
TYPED_TEST_SUITE(OrderOf, Locks);

// Each way of unlocking must keep the known bit.
TYPED_TEST(OrderOf, IsRememberedThroughContentionAndTimeouts) {
  TypeParam a, b;
  nest(a, b);
  a.lock();
  block([&] { use_lock(a); }, [&] { a.unlock(); });
  a.lock();
  std::thread([&] { EXPECT_FALSE(a.try_lock_for(2ms)); }).join();
  a.unlock();
  if constexpr (requires { a.unlock_fair(); }) {
    a.lock();
    block([&] { use_lock(a); }, [&] { a.unlock_fair(); });
  }
  // Enough for its heat flag to cool.
  for (int i = 0; i < 2000; ++i) use_lock(a);
  nest(b, a);
  EXPECT_EQ(take_reports().size(), 1U);
}

TYPED_TEST(OrderOf, ANewLockAtAnOldAddressStartsAfresh) {
  TypeParam other;
  alignas(TypeParam) static std::array<std::byte, sizeof(TypeParam)> memory;
  auto* lock = new (memory.data()) TypeParam;
  nest(*lock, other);
  lock = new (memory.data()) TypeParam;
  nest(other, *lock);
  // Zero bytes are a lock too, with no constructor.
  std::memset(memory.data(), 0, memory.size());
  nest(*lock, other);
  std::memset(memory.data(), 0, memory.size());
  ASSERT_TRUE(lock->try_lock());
  lock->unlock();
  nest(other, *lock);
  EXPECT_EQ(take_reports().size(), 0U);
  nest(*lock, other);
  EXPECT_EQ(take_reports().size(), 1U);
}

// Has `lend` make a lock, which is taken after one lock and before another, and then end its life.
// Those two are then taken in the opposite order. Returns how many reports that gives.
template <typename Lock, typename Lend>
std::size_t reports_around(Lend lend) {
  Lock a, b;
  lend([&](Lock& middle) {
    nest(a, middle);
    nest(middle, b);
  });
  for (int i = 0; i < 2; ++i) nest(b, a);
  return take_reports().size();
}

// The lock lies far down the stack, where later calls leave its bytes alone.
template <typename Lock, typename Use>
[[gnu::noinline]] void lend_from_a_frame(Use use) {
  std::array<Lock, 65'536 / sizeof(Lock)> locks;
  use(locks[0]);
}

TYPED_TEST(OrderOf, ALockThatHasGoneLinksNoOthers) {
  using Lock = TypeParam;
  // The allocator writes only to the start of a block that is freed.
  using Block = std::array<Lock, 64>;
  const auto deleted = [](auto use) { use(std::make_unique<Block>()->back()); };
  const auto returned = [](auto use) { lend_from_a_frame<Lock>(use); };
  const auto destroyed_in_place = [](auto use) {
    alignas(Lock) static std::array<std::byte, sizeof(Lock)> memory;
    Lock* lock = new (memory.data()) Lock;
    use(*lock);
    std::destroy_at(lock);
  };
  const auto never_constructed = [](auto use) {
    void* zeroes = std::calloc(1, sizeof(Block));
    use(static_cast<Block*>(zeroes)->back());
    std::free(zeroes);
  };
  EXPECT_EQ(reports_around<Lock>(deleted), 0U);
  EXPECT_EQ(reports_around<Lock>(returned), 0U);
  EXPECT_EQ(reports_around<Lock>(destroyed_in_place), 0U);
  EXPECT_EQ(reports_around<Lock>(never_constructed), 0U);
}

TYPED_TEST(OrderOf, ALockThatLivesOnLinksOthers) {
  TypeParam a, middle, b;
  nest(a, middle);
  nest(middle, b);
  nest(b, a);
  use_lock(middle);
  EXPECT_EQ(take_reports().size(), 1U);
}

TYPED_TEST(OrderOf, ATryOrATimedWaitIsFree) {
  TypeParam a, b;
  nest(a, b);
  const std::lock_guard outer(b);
  EXPECT_TRUE(std::unique_lock(a, std::try_to_lock).owns_lock());
  EXPECT_TRUE(std::unique_lock(a, 1h).owns_lock());
}

TEST_F(Order, OfScopedLockAndLockTogetherIsFree) {
  Mutex a, b, c;
  parklot::Guarded<int> x, y;
  parklot::test::run_threads(4, [&](int index) {
    for (int i = 0; i < 500; ++i) {
      if (index % 2 == 0) {
        {
          const std::scoped_lock all(a, b, c);
        }
        ++*std::get<0>(parklot::lock_together(x, y));
      } else {
        {
          const std::scoped_lock all(c, b, a);
        }
        ++*std::get<1>(parklot::lock_together(y, x));
      }
    }
  });
  EXPECT_EQ(*x.lock(), 2000);
}

TEST_F(Order, CountsFromALockThatWasTried) {
  Mutex a, b;
  nest(a, b);
  const std::unique_lock tried(b, std::try_to_lock);
  use_lock(a);
  EXPECT_EQ(take_reports().size(), 1U);
}

// A waiting writer stops new readers, so this can deadlock too.
TEST_F(Order, CountsForReaders) {
  parklot::RwLock a, b;
  for (const auto& [first, second] : {std::pair(&a, &b), std::pair(&b, &a)}) {
    const std::shared_lock outer(*first);
    const std::shared_lock inner(*second);
  }
  EXPECT_EQ(take_reports().size(), 1U);
}

TEST_F(Order, CountsForARecursiveReadUnlessTheThreadReadsAlready) {
  parklot::RwLock rw;
  Mutex mutex;
  const auto read_under_mutex = [&] {
    const std::lock_guard lock(mutex);
    rw.lock_shared_recursive();
    rw.unlock_shared();
  };
  rw.lock_shared();
  read_under_mutex();
  rw.unlock_shared();
  EXPECT_EQ(take_reports().size(), 0U);
  read_under_mutex();
  EXPECT_EQ(take_reports().size(), 1U);
}

TEST_F(Order, CountsWhenAWaitTakesItsMutexBack) {
  Mutex a, b;
  parklot::Condvar condvar;
  std::unique_lock outer(a);
  const std::lock_guard inner(b);
  condvar.wait_for(outer, 1us);
  EXPECT_EQ(take_reports().size(), 1U);
}

TEST_F(Order, DoesNotCountForARecursiveLockOrABitMutex) {
  parklot::RecursiveMutex recursive;
  Mutex mutex;
  {
    const std::lock_guard outer(recursive);
    nest(mutex, recursive);
  }
  std::atomic<unsigned> word = 0;
  parklot::BitMutex bits(word);
  nest(mutex, bits);
  nest(bits, mutex);
  EXPECT_EQ(word, 0U);
}

// The holds below stay on their thread's record, so each has a thread of its own.

TEST_F(Order, DoesNotCountFromALockThatAnotherThreadHasUnlocked) {
  Mutex passed, other;
  std::thread([&] {
    passed.lock();
    use_lock(other);
    std::thread([&] { passed.unlock(); }).join();
    std::thread([&] { nest(other, passed); }).join();
    use_lock(other);
  }).join();
}

TEST_F(Order, DoesNotCountFromALockThatHasPassedBackAndForth) {
  Mutex passed, other;
  std::thread([&] {
    passed.lock();
    std::thread([&] { passed.unlock(); }).join();
    std::atomic<int> step = 0;
    std::thread partner([&] {
      passed.lock();
      step = 1;
      await([&] { return step == 2; });
      use_lock(other);
    });
    await([&] { return step == 1; });
    passed.unlock();
    nest(other, passed);
    step = 2;
    partner.join();
  }).join();
}

// As a fork handler may do to a lock that it took before the fork.
TEST_F(Order, DoesNotCountFromALockThatAChildHasMadeAnew) {
  Mutex renewed, other;
  const std::lock_guard lock(renewed);
  const pid_t child = fork();
  if (child == 0) {
    new (&renewed) Mutex;
    use_lock(renewed);
    nest(other, renewed);
    if (!reports.empty()) _exit(1);
    // A stale hold would have made that last lock look like a relock, which adds no step.
    nest(renewed, other);
    _exit(reports.size() == 1 ? 0 : 2);
  }
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
}

TEST_F(Order, DoesNotCountFromALockThatWasDestroyedWhileHeld) {
  Mutex replaced, other;
  std::thread([&] {
    replaced.lock();
    new (&replaced) Mutex;
    std::thread([&] { nest(other, replaced); }).join();
    use_lock(other);
  }).join();
}

TEST_F(Order, HasNoFalseReportWhileThreadsReuseAddresses) {
  Mutex shared;
  int passes = 0;
  parklot::test::run_threads(4, [&](int) {
    for (int i = 0; i < 5000; ++i) {
      const auto own = std::make_unique<Mutex>();
      std::unique_lock before(*own, std::defer_lock);
      if (i % 2 == 0) before.lock();
      const std::lock_guard lock(shared);
      if (i % 2 != 0) use_lock(*own);
      ++passes;
    }
  });
  EXPECT_EQ(passes, 20'000);
}

TEST_F(Order, HandlerMayTakeLocks) {
  static Mutex log;
  static int calls = 0;
  parklot::set_inversion_handler([](const LockOrderInversion&) {
    const std::lock_guard lock(log);
    ++calls;
  });
  Mutex a, b;
  nest(log, b);
  nest(a, b);
  nest(b, a);
  EXPECT_EQ(calls, 1);
}

}  // namespace
