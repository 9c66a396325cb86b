// Both profiles record where an ordinary unwinder would crash or hang.
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdlib>
#include <string>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/parking/diagnostics/waiting.h"
#include "parklot/tests/support/fibers.h"
#include "parklot/tests/support/jit_frames.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace {

constinit parklot::Mutex ledger;
constinit std::atomic<bool> is_held = false;
constinit std::atomic<bool> is_heap_guarded = false;
constinit thread_local unsigned own_allocations = 0;

}  // namespace

[[gnu::noinline]] void wait_for_ledger() {
  ledger.lock();
  ledger.unlock();
  waiting::keep_frame();
}

[[gnu::noinline]] void hold_ledger() {
  ledger.lock();
  is_held = true;
  parklot::test::await_parked({&ledger, parklot::internal::KeyKind::kMutex}, 1);
  // Makes the wait long enough to be recorded for certain.
  std::this_thread::sleep_for(waiting::kWait);
  ledger.unlock();
  waiting::keep_frame();
}

extern "C" void* __libc_malloc(std::size_t size);

extern "C" [[gnu::noinline]] void* malloc(std::size_t size) noexcept {
  if (!is_heap_guarded) return __libc_malloc(size);
  ++own_allocations;
  ledger.lock();
  void* block = __libc_malloc(size);
  ledger.unlock();
  return block;
}

namespace {

// Calls `hold` here, and `wait` on another thread once the mutex is held.
template <typename Hold, typename Wait>
void meet(Hold hold, Wait wait) {
  is_held = false;
  std::thread waiter([&] {
    waiting::await([] { return is_held.load(); });
    wait();
  });
  hold();
  waiter.join();
}

void expect_innermost(const std::vector<parklot::ContentionProfile::Entry>& entries,
                      const std::string& function) {
  EXPECT_FALSE(entries.empty()) << function;
  for (const auto& entry : entries) {
    EXPECT_EQ(entry.stack.empty() ? "" : entry.stack.back(), function);
  }
}

class Unwinding : public testing::Test {
 protected:
  Unwinding() {
    parklot::start_contention_profile();
    parklot::start_holder_profile();
  }

  ~Unwinding() override {
    parklot::stop_contention_profile();
    parklot::stop_holder_profile();
  }

  static void expect_recorded(unsigned waits, const std::string& waiter) {
    const parklot::LockProfile profile = parklot::read_lock_profile();
    ASSERT_EQ(profile.entries.size(), 1U) << profile.to_string();
    const parklot::LockProfile::Entry& entry = profile.entries.front();
    EXPECT_EQ(entry.lock.address, &ledger);
    EXPECT_GE(entry.waited, waits * waiting::kWait);
    expect_innermost(entry.holders, "hold_ledger");
    expect_innermost(entry.waiters, waiter);
  }
};

// A waiter that allocated would hang, as it has the mutex by then. A holder might get away with it.
TEST_F(Unwinding, DoesNotAllocateForRegisteredFrames) {
  if (!parklot::test::JitFrames::kFitThisCpu) GTEST_SKIP() << "The frames are for other CPUs";
  constexpr unsigned kRounds = 32;
  is_heap_guarded = true;
  for (unsigned round = 0; round < kRounds; ++round) {
    const parklot::test::JitFrames frames;
    const auto hold = [] {
      own_allocations = 0;
      hold_ledger();
      EXPECT_EQ(own_allocations, 0U);
    };
    meet(hold, [] {
      void* volatile block = std::malloc(1);
      std::free(block);
    });
  }
  is_heap_guarded = false;
  expect_recorded(kRounds, "malloc");
}

#ifdef PARKLOT_TEST_HAS_FIBERS

class UnwindingFibers : public Unwinding, public testing::WithParamInterface<fibers::NamedStack> {};

TEST_P(UnwindingFibers, NamesTheInnermostFunctions) {
  constexpr unsigned kRounds = 32;
  const fibers::Stack stack = GetParam().stack;
  for (unsigned seed = 0; seed < kRounds; ++seed) {
    meet([&] { fibers::run(stack, seed, hold_ledger); },
         [&] { fibers::run(stack, seed + 101, wait_for_ledger); });
  }
  expect_recorded(kRounds, "wait_for_ledger");
}

INSTANTIATE_TEST_SUITE_P(Stacks, UnwindingFibers, testing::ValuesIn(fibers::kStacks),
                         [](const auto& test) { return test.param.name; });

#endif

}  // namespace
