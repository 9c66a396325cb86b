// The waiting that a profile has recorded for each stack.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_STACK_TABLE_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_STACK_TABLE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/diagnostics/records/module_table.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal {

// With the file of each frame, since another may be loaded at the same address later.
struct RecordedStack {
  Stack stack;
  std::array<ModuleTable::Number, Stack::kMostFrames> modules{};

  friend bool operator==(const RecordedStack&, const RecordedStack&) = default;
};

// Takes no lock and does not allocate, because the contended lock may be the allocator's. A stack
// keeps its number for good, but a race may give it a second one.
class PARKLOT_INTERNAL_API StackTable {
 public:
  static constexpr std::size_t kSize = 4096;

  // For the calling thread's own stack. Returns its number, or nothing if there is no room and the
  // waiting has been dropped.
  std::optional<std::size_t> add(const Stack& stack, WaitTotal waiting,
                                 ModuleTable& modules) noexcept;

  void zero() noexcept;

  [[nodiscard]] WaitTotal waiting_of(std::size_t number) const noexcept {
    return {cells_[number].time.load(kRelaxed), cells_[number].waits.load(kRelaxed)};
  }

  // Null if no stack has that number yet.
  [[nodiscard]] const RecordedStack* stack_of(std::size_t number) const noexcept {
    const bool exists = number < kSize && cells_[number].state.load(kAcquire) == State::kReady;
    return exists ? &cells_[number].recorded : nullptr;
  }

  [[nodiscard]] std::uint64_t dropped_records() const noexcept { return dropped_records_; }
  [[nodiscard]] WaitTotal dropped() const noexcept { return {dropped_time_, dropped_waits_}; }

 private:
  enum class State : std::uint8_t { kEmpty, kFilling, kReady };

  struct Cell {
    std::atomic<State> state{};
    std::atomic<Nanos> time{};
    std::atomic<std::int64_t> waits{};
    RecordedStack recorded;
  };

  std::array<Cell, kSize> cells_{};
  std::atomic<std::uint64_t> dropped_records_{};
  std::atomic<Nanos> dropped_time_{};
  std::atomic<std::int64_t> dropped_waits_{};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_STACK_TABLE_H_
