// The time that a profile has recorded for each stack.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_STACK_TABLE_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_STACK_TABLE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal {

// Takes no lock and does not allocate, because the contended lock may be the allocator's. A stack
// keeps its number for good, but a race may give it a second one.
class StackTable {
 public:
  static constexpr std::size_t kSize = 4096;

  // Returns the stack's number, or nothing if there is no room and the time has been dropped.
  std::optional<std::size_t> add(const Stack& stack, Nanos time) noexcept;

  void zero() noexcept;

  [[nodiscard]] Nanos time_of(std::size_t number) const noexcept;
  // Null if no stack has that number yet.
  [[nodiscard]] const Stack* stack_of(std::size_t number) const noexcept;

  [[nodiscard]] std::uint64_t dropped_records() const noexcept { return dropped_records_; }
  [[nodiscard]] Nanos dropped_time() const noexcept { return dropped_time_; }

 private:
  enum class State : std::uint8_t { kEmpty, kFilling, kReady };

  struct Cell {
    std::atomic<State> state{};
    std::atomic<Nanos> time{};
    Stack stack;
  };

  std::array<Cell, kSize> cells_{};
  std::atomic<std::uint64_t> dropped_records_{};
  std::atomic<Nanos> dropped_time_{};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_STACK_TABLE_H_
