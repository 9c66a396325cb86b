// An item that shows what a ring does to it.
#ifndef PARKLOT_TESTS_SUPPORT_RING_ITEMS_H_
#define PARKLOT_TESTS_SUPPORT_RING_ITEMS_H_

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <thread>
#include <utility>

#include "gtest/gtest.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {

// Stops a thread in the middle of a push or a pop, where it moves the item.
class Stall {
 public:
  // Returns once `operation` has reached its first move.
  template <typename Operation>
  explicit Stall(Operation operation)
      : thread_([this, operation] {
          mine_ = this;
          operation();
        }) {
    await([this] { return reached_.load(); });
  }

  ~Stall() {
    released_ = true;
    thread_.join();
  }

  static void on_move() {
    if (mine_ == nullptr || mine_->reached_.exchange(true)) return;
    await([] { return mine_->released_.load(); });
  }

 private:
  static inline thread_local Stall* mine_ = nullptr;

  std::atomic<bool> reached_ = false;
  std::atomic<bool> released_ = false;
  std::thread thread_;
};

// Converts to an Item by a constructor that may throw, and that would rather move.
struct Recipe {
  int value;
  bool throws = false;
};

// Move-only and over-aligned, with no default constructor and no assignment.
class alignas(64) Item {
 public:
  static constexpr int kMovedFrom = -1;
  static constexpr int kNone = -2;

  // NOLINTBEGIN(google-explicit-constructor)
  Item(int value) noexcept : value_(value) {
    // Read back through a volatile, since the compiler may take the alignment for granted.
    const volatile auto address = reinterpret_cast<std::uintptr_t>(this);
    if (address % alignof(Item) != 0) ADD_FAILURE() << "a misaligned item";
    alive_.fetch_add(1, std::memory_order_relaxed);
  }
  Item(const Recipe& recipe) : Item(recipe.value) {
    if (recipe.throws) throw std::runtime_error("a bad recipe");
  }
  Item(Recipe&& recipe) : Item(recipe) { recipe.value = kMovedFrom; }
  // NOLINTEND(google-explicit-constructor)

  Item(Item&& other) noexcept : Item(std::exchange(other.value_, kMovedFrom)) { Stall::on_move(); }
  ~Item() { alive_.fetch_sub(1, std::memory_order_relaxed); }
  void operator&() const = delete;  // NOLINT(google-runtime-operator)

  [[nodiscard]] int value() const { return value_; }

  // Constructions less destructions.
  static int alive() { return alive_; }

 private:
  // Relaxed, so that it hides no race from ThreadSanitizer.
  static inline std::atomic<int> alive_ = 0;

  int value_;
};

inline int value_of(const std::optional<Item>& item) { return item ? item->value() : Item::kNone; }

// An item whose move throws when the test says so, and then leaves its source as it was.
class Brittle {
 public:
  explicit Brittle(int value) noexcept : item_(std::make_unique<Item>(value)) {}
  // NOLINTNEXTLINE(performance-noexcept-move-constructor)
  Brittle(Brittle&& other) : item_((count_move(), std::move(other.item_))) {}

  [[nodiscard]] int value() const { return item_->value(); }

  // So many moves succeed, and the next one throws.
  static void throw_after(int moves) { moves_left_ = moves; }

 private:
  static void count_move() {
    if (moves_left_ < 0) return;
    if (moves_left_-- == 0) throw std::runtime_error("a bad move");
  }

  static inline std::atomic<int> moves_left_ = -1;

  std::unique_ptr<Item> item_;  // Not in place, since a coroutine's frame is not over-aligned.
};

class ItemTest : public testing::Test {
  void TearDown() override { EXPECT_EQ(Item::alive(), 0); }
};

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_RING_ITEMS_H_
