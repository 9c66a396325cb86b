// The table that stands in for thread-local storage.
#include <cstdint>
#include <memory>
#include <set>

#include "gtest/gtest.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::internal {
namespace {

using waiting::ThreadHints;
using Table = decltype(waiting::Hints::threads);

// As glibc places threads: a stack and a guard page apart.
std::uintptr_t thread_number(std::uintptr_t number, std::uintptr_t stack_kib = 8192) {
  return UINTPTR_MAX / 2 - 1 - number * (stack_kib + 4) * 1024;
}

TEST(ThreadHints, ManyThreadsEachKeepTheirOwn) {
  for (const std::uintptr_t stack_kib : {64U, 1024U, 8192U, 10240U}) {
    const auto table = std::make_unique<Table>();
    for (std::uint32_t i = 0; i < 64; ++i) {
      ThreadHints& hints = table->of(thread_number(i, stack_kib));
      EXPECT_EQ(hints.uncontended_releases, 0U);
      hints.uncontended_releases = static_cast<std::uint8_t>(i + 1);
    }
    for (std::uint32_t i = 0; i < 64; ++i) {
      EXPECT_EQ(table->of(thread_number(i, stack_kib)).uncontended_releases, i + 1) << stack_kib;
    }
  }
}

TEST(ThreadHints, BusyThreadsSettleInASetThatDeadOnesHaveFilled) {
  const auto set = std::make_unique<HintTable<ThreadHints, 1>>();
  for (std::uint32_t dead = 0; dead < 20; ++dead)
    set->of(thread_number(dead)).uncontended_releases = 99;
  std::set<const ThreadHints*> entries;
  for (std::uint32_t round = 0; round < 3; ++round) {
    for (std::uint32_t busy = 20; busy < 28; ++busy) {
      ThreadHints& hints = set->of(thread_number(busy));
      EXPECT_EQ(hints.uncontended_releases, round);
      hints.uncontended_releases = static_cast<std::uint8_t>(round + 1);
      entries.insert(&hints);
    }
  }
  EXPECT_EQ(entries.size(), 8U);
}

// Does to the process's table what thousands of other threads would do while this one sleeps.
void lose_entry() {
  for (std::uintptr_t other = 0; other < 4'000; ++other) {
    waiting::hints.threads.of(thread_number(other, 64));
  }
}

TEST(ThreadHints, AThreadThatHasLostItsEntrySpinsAgainOnceItIsBusy) {
  const auto at_once = [] { return true; };
  if (!spin_for(waiting::kSpin, at_once)) GTEST_SKIP() << "nothing spins on one CPU";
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
