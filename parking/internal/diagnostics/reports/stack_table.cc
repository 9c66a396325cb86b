#include "parklot/parking/internal/diagnostics/reports/stack_table.h"

#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

std::optional<std::size_t> StackTable::add(const Stack& stack, Nanos time) noexcept {
  constexpr std::size_t kProbes = 64;
  std::size_t hash = 0;
  for (void* frame : stack.frames) {
    hash = (hash ^ reinterpret_cast<std::uintptr_t>(frame)) * 0x01000193;
  }
  for (std::size_t probe = 0; probe < kProbes; ++probe) {
    const std::size_t number = ((hash ^ hash >> 16) + probe) % kSize;
    Cell& cell = cells_[number];
    State state = cell.state.load(kAcquire);
    if (state == State::kEmpty && cell.state.compare_exchange_strong(state, State::kFilling)) {
      cell.stack = stack;
      // Release: pairs with the acquires of all who then read the stack.
      cell.state.store(state = State::kReady, kRelease);
    }
    if (state == State::kReady && cell.stack == stack) {
      cell.time.fetch_add(time, kRelaxed);
      return number;
    }
  }
  dropped_records_.fetch_add(1, kRelaxed);
  dropped_time_.fetch_add(time, kRelaxed);
  return std::nullopt;
}

// The stacks stay, since other threads may be comparing them.
void StackTable::zero() noexcept {
  for (Cell& cell : cells_) {
    if (cell.time.load(kRelaxed) != 0) cell.time.store(0, kRelaxed);
  }
  dropped_records_ = 0;
  dropped_time_ = 0;
}

Nanos StackTable::time_of(std::size_t number) const noexcept {
  return cells_[number].time.load(kRelaxed);
}

const Stack* StackTable::stack_of(std::size_t number) const noexcept {
  return cells_[number].state.load(kAcquire) == State::kReady ? &cells_[number].stack : nullptr;
}

}  // namespace parklot::internal
