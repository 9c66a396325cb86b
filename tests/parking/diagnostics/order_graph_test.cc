#include "parklot/parking/internal/diagnostics/hooks/order_graph.h"

#include <array>
#include <cstddef>
#include <memory>
#include <random>
#include <set>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::internal {
namespace {

class Orders : public testing::Test {
 protected:
  // The length of the cycle that the step closes, or zero. All the locks still exist.
  std::size_t add(std::size_t held, std::size_t wanted) {
    const OrderStep step{&locks[held], &locks[wanted], 0, {}};
    holders.insert(held);
    if (!graph->add(step, cycle)) {
      for (const std::size_t holder : holders) graph->see(&locks[holder]);
      if (!graph->take_proved_cycle(cycle)) return 0;
    }
    EXPECT_EQ(cycle.steps[0].held, step.held);
    for (std::size_t i = 0; i < cycle.length; ++i) {
      EXPECT_EQ(cycle.steps[i].wanted, cycle.steps[(i + 1) % cycle.length].held);
    }
    return cycle.length;
  }

  bool has(std::size_t held, std::size_t wanted) {
    return graph->renew(&locks[held], &locks[wanted]);
  }

  std::vector<char> locks = std::vector<char>(100'000);
  std::unique_ptr<OrderGraph> graph = std::make_unique<OrderGraph>();
  std::set<std::size_t> holders;
  OrderCycle cycle;
};

TEST_F(Orders, GiveTheShortestCycleOnce) {
  for (const auto& [held, wanted] : {std::pair(0U, 1U), {1, 2}, {2, 3}, {0, 2}}) {
    EXPECT_EQ(add(held, wanted), 0U);
  }
  EXPECT_EQ(add(3, 0), 3U);
  EXPECT_EQ(add(3, 0), 0U);
  // The step just reported is in no other long cycle, but may still be contradicted directly.
  EXPECT_EQ(add(0, 4), 0U);
  EXPECT_EQ(add(4, 3), 0U);
  EXPECT_EQ(add(0, 3), 2U);
}

TEST_F(Orders, AreSilentOnACycleThatIsTooLong) {
  for (std::size_t i = 0; i < cycle.steps.size(); ++i) add(i, i + 1);
  EXPECT_EQ(add(cycle.steps.size() - 1, 0), cycle.steps.size());
  EXPECT_EQ(add(cycle.steps.size(), 0), 0U);
}

TEST_F(Orders, ThatAreSeenAgainOutliveAFloodOfOthers) {
  add(0, 1);
  add(2, 3);
  for (std::size_t i = 10; i < locks.size(); ++i) {
    add(4, i);
    if (i % 1000 == 0) has(0, 1);
  }
  EXPECT_EQ(add(1, 0), 2U);
  EXPECT_EQ(add(3, 2), 0U);
}

TEST_F(Orders, ThatAreForgottenMakeRoom) {
  add(0, 1);
  for (std::size_t i = 10; i < locks.size(); ++i) {
    add(4, i);
    graph->forget(&locks[i]);
  }
  EXPECT_EQ(add(1, 0), 2U);
}

TEST_F(Orders, AgreeWithAPlainSearch) {
  constexpr std::size_t kLocks = 10;
  // Addresses that are a Fibonacci number apart often share a hash.
  const auto place = [](std::size_t lock) { return lock * 4181; };
  std::set<std::pair<std::size_t, std::size_t>> seen;
  std::set<std::pair<std::size_t, std::size_t>> accepted;
  std::minstd_rand random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  int cycles = 0;
  for (int round = 0; round < 5000; ++round) {
    const std::size_t held = random() % kLocks;
    const std::size_t wanted = random() % kLocks;
    if (held == wanted) {
      graph->forget(&locks[place(held)]);
      const auto has_it = [held](auto step) { return step.first == held || step.second == held; };
      std::erase_if(seen, has_it);
      std::erase_if(accepted, has_it);
      continue;
    }
    // How many locks lie on the shortest path from `wanted` to each.
    std::array<std::size_t, kLocks> length{};
    length[wanted] = 1;
    for (std::size_t so_far = 1; so_far < kLocks; ++so_far) {
      for (const auto& [from, to] : accepted) {
        if (length[from] == so_far && length[to] == 0) length[to] = so_far + 1;
      }
    }
    if (seen.contains({wanted, held})) length[held] = 2;
    const bool is_new = seen.emplace(held, wanted).second;
    ASSERT_EQ(add(place(held), place(wanted)), is_new ? length[held] : 0) << "round " << round;
    if (is_new && length[held] == 0) accepted.emplace(held, wanted);
    if (is_new && length[held] != 0) ++cycles;
  }
  EXPECT_GT(cycles, 100);
}

}  // namespace
}  // namespace parklot::internal
