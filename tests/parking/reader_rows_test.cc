// How threads come by rows of their own. The threads here are only numbers, so there can be any
// number of them at any addresses. rw_lock_elision_test.cc has real ones.
#include <cstddef>
#include <cstdint>
#include <set>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/internal/readers/rows.h"
#include "parklot/parking/internal/readers/slots.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

using internal::find_or_take_row;
using internal::kNoRow;
using Threads = std::vector<std::uintptr_t>;

constexpr std::uintptr_t kKiB = 1024;

// As when stacks of that size lie side by side, each with a guard page.
Threads threads_with_stacks(std::size_t count, std::uintptr_t stack) {
  Threads threads;
  for (std::size_t i = 0; i < count; ++i) threads.push_back(0xF7FF'F6C0 - i * (stack + 4 * kKiB));
  return threads;
}

// Whether a round of reads finds each thread in a row of its own, and moves nobody.
bool are_settled(const Threads& threads) {
  std::vector<std::uint32_t> rows;
  for (const std::uintptr_t thread : threads) rows.push_back(find_or_take_row(thread));
  for (std::size_t i = 0; i < threads.size(); ++i) {
    if (rows[i] == kNoRow || find_or_take_row(threads[i]) != rows[i]) return false;
  }
  return std::set(rows.begin(), rows.end()).size() == threads.size();
}

void expect_to_settle(const Threads& threads) {
  int rounds = 0;
  while (rounds < 20 && !are_settled(threads)) ++rounds;
  EXPECT_LT(rounds, 20);
}

TEST(ReaderRows, AreNotSharedWhateverTheSizeOfTheStacks) {
  for (const std::uintptr_t stack : {64U, 128U, 256U, 1024U, 2048U, 8192U, 10'240U}) {
    SCOPED_TRACE(stack);
    expect_to_settle(threads_with_stacks(384, stack * kKiB));
  }
}

TEST(ReaderRows, AreTakenBackFromThreadsThatHaveEnded) {
  for (const std::uintptr_t ended : threads_with_stacks(20'000, 16 * kKiB)) find_or_take_row(ended);
  expect_to_settle(threads_with_stacks(384, 512 * kKiB));
}

TEST(ReaderRows, StayWithTheirOwnersWhileInUse) {
  const std::uint32_t lock = 0;
  std::vector<internal::SlotRef> held;
  std::set<std::uint32_t> rows;
  std::size_t refused = 0;
  for (const std::uintptr_t thread : threads_with_stacks(4000, 32 * kKiB)) {
    if (internal::set_of(internal::home_row_of(thread)) != 0) continue;
    const std::uint32_t row = find_or_take_row(thread);
    if (row == kNoRow) {
      ++refused;
      continue;
    }
    EXPECT_TRUE(rows.insert(row).second);
    EXPECT_TRUE(held.emplace_back(row, &lock).try_claim());
  }
  EXPECT_EQ(rows.size(), std::size_t{internal::kRowsPerSet});
  EXPECT_GT(refused, 0U);
  for (const internal::SlotRef& slot : held) EXPECT_TRUE(slot.try_empty());
}

}  // namespace
}  // namespace parklot::test
