// The table that stands in for thread-local storage.
#include <cstdint>
#include <memory>
#include <set>

#include "absl/functional/function_ref.h"
#include "gtest/gtest.h"
#include "parklot/parking/internal/hint.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/internal/waiting/yield.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::internal {
namespace {

using Table = decltype(ProcessState::hints);

// As glibc places threads: a stack and a guard page apart.
std::uintptr_t thread_number(std::uintptr_t number, std::uintptr_t stack_kib = 8192) {
  return UINTPTR_MAX / 2 - 1 - number * (stack_kib + 4) * 1024;
}

TEST(ThreadNotes, ManyThreadsEachKeepTheirOwn) {
  for (const std::uintptr_t stack_kib : {64U, 1024U, 8192U, 10240U}) {
    const auto table = std::make_unique<Table>();
    for (std::uint32_t i = 0; i < 64; ++i) {
      ThreadNotes& hints = table->of(thread_number(i, stack_kib));
      EXPECT_EQ(hints.quiet_releases, 0U);
      hints.quiet_releases = static_cast<std::uint16_t>(i + 1);
    }
    for (std::uint32_t i = 0; i < 64; ++i) {
      EXPECT_EQ(table->of(thread_number(i, stack_kib)).quiet_releases, i + 1) << stack_kib;
    }
  }
}

TEST(ThreadNotes, BusyThreadsSettleInASetThatDeadOnesHaveFilled) {
  const auto set = std::make_unique<HintTable<1>>();
  for (std::uint32_t dead = 0; dead < 20; ++dead) set->of(thread_number(dead)).quiet_releases = 99;
  std::set<const ThreadNotes*> entries;
  for (std::uint32_t round = 0; round < 3; ++round) {
    for (std::uint32_t busy = 20; busy < 28; ++busy) {
      ThreadNotes& hints = set->of(thread_number(busy));
      EXPECT_EQ(hints.quiet_releases, round);
      hints.quiet_releases = static_cast<std::uint16_t>(round + 1);
      entries.insert(&hints);
    }
  }
  EXPECT_EQ(entries.size(), 8U);
}

// Does to the process's table what thousands of other threads would do while this one sleeps.
void lose_entry() {
  for (std::uintptr_t other = 0; other < 4'000; ++other) {
    process_state().hints.of(thread_number(other, 64));
  }
}

// Makes one wait that lasts long, and says whether `watch` spent any CPU on it.
bool watches_in_vain(bool (*watch)(absl::FunctionRef<bool()>) noexcept) {
  bool has_polled = false;
  watch([&has_polled] {
    has_polled = true;
    return false;
  });
  return has_polled;
}

TEST(ThreadNotes, AThreadThatLosesItsEntryInEveryWaitDoesNotSpinOrYieldEachTime) {
  int spins = 0;
  int yields = 0;
  for (int wait = 0; wait < 100; ++wait) {
    lose_entry();
    spins += watches_in_vain(spin_for_wake) ? 1 : 0;
    yields += watches_in_vain(yield_for_wake) ? 1 : 0;
  }
  EXPECT_EQ(spins, 0);
  EXPECT_EQ(yields, 0);
}

TEST(ThreadNotes, AThreadThatHasLostItsEntrySpinsAgainOnceItIsBusy) {
  const auto at_once = [] { return true; };
  if (!spin_for(tuning::kSpin, at_once)) GTEST_SKIP() << "nothing spins on one CPU";
  lose_entry();
  int spins = 0;
  for (int wait = 0; wait < 100; ++wait) spins += spin_for_wake(at_once) ? 1 : 0;
  EXPECT_GT(spins, 80);
  EXPECT_TRUE(expects_quick_wake());
}

TEST(ThreadNotes, AStrangersBucketIsNotTakenForMisuse) {
  const int key = 0;
  this_thread_notes().held_bucket = static_cast<std::uint16_t>(bucket_of(&key) + 1);
  EXPECT_EQ(unpark_all(&key), 0U);
}

}  // namespace
}  // namespace parklot::internal
