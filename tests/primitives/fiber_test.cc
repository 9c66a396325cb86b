// A task may change threads whenever it holds no lock. Compilers assume that it cannot, so this
// file is built with optimization, and its fibers have everything inlined that the compiler can
// see.
#include <cerrno>
#include <chrono>
#include <functional>
#include <mutex>
#include <shared_mutex>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/support/watchdog.h"

#if defined(__GLIBC__) && defined(__OPTIMIZE__)
#include <ucontext.h>

namespace parklot::test {
namespace {

ucontext_t fiber;
ucontext_t scheduler;

[[gnu::noinline]] void change_threads() { swapcontext(&fiber, &scheduler); }

// Runs `body` on this thread until it calls change_threads(), and then on another.
void run_fiber(void (*body)()) {
  std::vector<char> stack(std::size_t{1} << 20);
  getcontext(&fiber);
  fiber.uc_stack.ss_sp = stack.data();
  fiber.uc_stack.ss_size = stack.size();
  fiber.uc_link = &scheduler;
  makecontext(&fiber, body, 0);
  swapcontext(&scheduler, &fiber);
  std::thread([] { swapcontext(&scheduler, &fiber); }).join();
}

// The compiler cannot see into this call, so `act` finds out for itself which thread it is on.
void out_of_sight(void (*act)()) {
  void (*const volatile hidden)() = act;
  hidden();
}

constinit RwLock rw_lock;

[[gnu::flatten]] void read_on_both_threads() {
  {
    const std::shared_lock reading(rw_lock);
  }
  change_threads();
  // Once two of its reads have overlapped, a thread's reads go by its slot.
  out_of_sight([] {
    const std::shared_lock outer(rw_lock);
    const std::shared_lock inner(rw_lock);
  });
  rw_lock.lock_shared();
  out_of_sight([] { rw_lock.unlock_shared(); });
  out_of_sight([] { rw_lock.lock_shared(); });
  rw_lock.unlock_shared();
}

TEST(Fiber, ReadsAnRwLockAsTheThreadThatItIsOn) {
  run_fiber(read_on_both_threads);
  EXPECT_TRUE(std::unique_lock(rw_lock, std::try_to_lock).owns_lock());
}

constinit RecursiveMutex recursive;

[[gnu::flatten]] void lock_on_both_threads() {
  {
    const std::lock_guard guard(recursive);
  }
  change_threads();
  const std::lock_guard guard(recursive);
  out_of_sight([] { EXPECT_TRUE(recursive.is_held_by_this_thread()); });
}

TEST(Fiber, OwnsARecursiveMutexAsTheThreadThatItIsOn) {
  run_fiber(lock_on_both_threads);
  EXPECT_FALSE(recursive.is_locked());
}

// A sleep on a word that has changed makes the system call fail.
[[gnu::flatten]] void fail_a_call_on_both_threads() {
  const internal::Atomic<std::uint32_t> word{1};
  internal::sleep_on(word, 0, {});
  change_threads();
  out_of_sight([] { errno = EDOM; });
  internal::sleep_on(word, 0, {});
  out_of_sight([] { EXPECT_EQ(errno, EDOM); });
}

TEST(Fiber, KeepsTheErrnoOfTheThreadThatItIsOn) { run_fiber(fail_a_call_on_both_threads); }

}  // namespace
}  // namespace parklot::test

#else

TEST(Fiber, ChangesThreads) { GTEST_SKIP() << "needs glibc's ucontext, and an optimised build"; }

#endif
