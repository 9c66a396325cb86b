// The tables that threads fill without a lock, while another reads them. ThreadSanitizer judges
// their memory orders, since nothing else here orders a reader after a writer.
#include "parklot/parking/internal/diagnostics/records/records.h"

#include <array>
#include <cstddef>
#include <memory>
#include <set>
#include <string>

#include "gtest/gtest.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::internal {
namespace {

constexpr int kWriters = 3;

// Calls `write` on each of the writers. Another thread calls `read` until it returns true.
template <typename Write, typename Read>
void race(Write write, Read read) {
  test::run_threads(kWriters + 1, [&](int thread) {
    if (thread == kWriters) return test::await(read);
    write();
  });
}

std::string name_of(std::size_t index) { return "lock " + std::to_string(index); }

TEST(Roster, ShowsOnlyWholeEntries) {
  // There is room even if every writer adds each of them.
  constexpr std::size_t kNames = NameTable::kSize / kWriters;
  const auto names = std::make_unique<NameTable>();
  std::set<std::string> expected;
  for (std::size_t i = 0; i < kNames; ++i) expected.insert(name_of(i));
  std::set<std::string> seen;
  race(
      [&] {
        for (const std::string& name : expected) {
          const CustomName* entry = names->find(names->note(name.c_str()));
          ASSERT_NE(entry, nullptr);
          EXPECT_EQ(entry->view(), name);
        }
      },
      [&] {
        for (NameTable::Number number = NameTable::kSize; number != 0; --number) {
          if (const CustomName* entry = names->find(number)) seen.emplace(entry->view());
        }
        return seen.size() >= kNames;
      });
  EXPECT_EQ(seen, expected);
}

TEST(Roster, KeepsItsEntriesWhenItIsFull) {
  const auto names = std::make_unique<NameTable>();
  for (std::size_t i = 1; i <= 10 * NameTable::kSize; ++i) {
    EXPECT_EQ(names->note(name_of(i).c_str()), i <= NameTable::kSize ? i : 0);
  }
  EXPECT_EQ(names->note(name_of(1).c_str()), 1);
  EXPECT_EQ(names->find(NameTable::kSize)->view(), name_of(NameTable::kSize));
}

TEST(StackTable, ShowsOnlyWholeStacksAndLosesNoWait) {
  constexpr std::size_t kStacks = 200;
  static std::array<char, kStacks + 1> code;
  const auto stack_for = [](void* frame) {
    Stack stack;
    stack.frames.fill(frame);
    stack.depth = Stack::kMostFrames;
    return stack;
  };
  const auto records = std::make_unique<Records>();
  StackTable& stacks = records->waiters.stacks;
  race(
      [&] {
        for (std::size_t i = 1; i <= kStacks; ++i) {
          EXPECT_TRUE(stacks.add(stack_for(&code.at(i)), {1000, 1}, records->modules));
        }
      },
      [&] {
        Nanos time = 0;
        for (std::size_t number = 0; number < StackTable::kSize; ++number) {
          const RecordedStack* recorded = stacks.stack_of(number);
          if (recorded == nullptr) continue;
          EXPECT_TRUE(recorded->stack == stack_for(recorded->stack.frames[0]));
          time += stacks.waiting_of(number).time;
        }
        return time == Nanos{1000} * kWriters * Nanos{kStacks};
      });
}

}  // namespace
}  // namespace parklot::internal
