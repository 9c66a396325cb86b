// The primitives as plain bytes: no set-up, no tear-down and no heap.
#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <new>
#include <thread>
#include <type_traits>

#include "gtest/gtest.h"
#include "parklot/platform/internal/tsan.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/locks.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace {
thread_local int allocations = 0;
}  // namespace

#if defined(PARKLOT_INTERNAL_UNDER_TSAN) && defined(__clang__)

// Clang's ThreadSanitizer lets no program replace operator new, and reports each allocation here.
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" void __sanitizer_malloc_hook(const volatile void* /*memory*/, std::size_t /*size*/) {
  ++allocations;
}

#else

// Out of line, or GCC takes malloc and free for a mismatch with new and delete.
[[gnu::noinline]] void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  ++allocations;
  return std::malloc(std::max<std::size_t>(size, 1));
}
[[gnu::noinline]] void* operator new(std::size_t size) {
  void* memory = operator new(size, std::nothrow);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

#endif

namespace parklot::test {
namespace {

template <typename Primitive>
class Static : public testing::Test {};
using Primitives =
    testing::Types<Mutex, FairMutex, RecursiveMutex, Condvar, CondvarAny, Once, RwLock>;
TYPED_TEST_SUITE(Static, Primitives, );

TYPED_TEST(Static, StartsAsZeroBytes) {
  static_assert(std::is_trivially_destructible_v<TypeParam>);
  static_assert(!std::is_move_constructible_v<TypeParam> && !std::is_move_assignable_v<TypeParam>);
  static constinit TypeParam primitive;
  const auto* bytes = reinterpret_cast<const unsigned char*>(&primitive);
  EXPECT_TRUE(std::all_of(bytes, bytes + sizeof primitive, [](auto byte) { return byte == 0; }));
}

TEST(StaticUse, WorksInAThreadExitDestructor) {
  static constinit Mutex lock;
  static int exits = 0;
  struct AtExit {
    ~AtExit() {
      const lock_guard<Mutex> guard(lock);
      ++exits;
    }
  };
  lock.lock();
  exits = 0;
  std::thread thread([] { thread_local const AtExit at_exit; });
  await_parked(key_of(lock), 1);
  lock.unlock();
  thread.join();
  EXPECT_EQ(exits, 1);
}

// Runs `wait` on a new thread, and `wake` once that has parked on `key`.
void expect_no_side_effects(Key key, auto wait, auto wake) {
  const auto checked = [](auto call) {
    const int before = allocations;
    errno = EDOM;
    call();
    EXPECT_EQ(errno, EDOM);
    EXPECT_EQ(allocations, before);
  };
  const int before = allocations;
  std::thread waiter([&] { checked(wait); });
  EXPECT_GT(allocations, before) << "the counter does not see allocations";
  await_parked(key, 1);
  checked(wake);
  waiter.join();
}

template <typename Lock>
void check_lock() {
  Lock lock;
  lock.lock();
  expect_no_side_effects(
      key_of(lock), [&] { const std::lock_guard guard(lock); }, [&] { lock.unlock(); });
}

template <typename Condition>
void check_condition() {
  mutex lock;
  Condition condition;
  const auto wait = [&] {
    std::unique_lock guard(lock);
    condition.wait(guard);
  };
  expect_no_side_effects(key_of(condition), wait, [&] { condition.notify_all(); });
}

TEST(StaticUse, WaitingAndWakingCallNoNewAndKeepErrno) {
  check_lock<timed_mutex>();
  check_lock<FairMutex>();
  check_lock<recursive_timed_mutex>();
  check_condition<condition_variable>();
  check_condition<condition_variable_any>();
  once_flag once;
  expect_no_side_effects(key_of(once), [&] { once.wait(); }, [&] { call_once(once, [] {}); });
}

TEST(StaticUse, AnRwLockCallsNoNewAndKeepsErrno) {
  check_lock<shared_timed_mutex>();
  RwLock lock;
  lock.lock();
  expect_no_side_effects(
      read_key_of(lock), [&] { const std::shared_lock guard(lock); }, [&] { lock.unlock(); });
  for (const Way way : {Way::kCounted, Way::kBySlot}) {
    expect_no_side_effects(
        begin_read(lock, way), [&] { const std::lock_guard guard(lock); },
        [&] { lock.unlock_shared(); });
  }
}

}  // namespace
}  // namespace parklot::test
