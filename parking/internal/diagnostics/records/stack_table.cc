#include "parklot/parking/internal/diagnostics/records/stack_table.h"

#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

RecordedStack with_modules(const Stack& stack, ModuleTable& modules) {
  RecordedStack recorded{stack};
  ModuleTable::Number number = 0;
  for (std::size_t i = 0; i < stack.depth; ++i) {
    const char* call = static_cast<const char*>(stack.frames[i]) - 1;
    const RecordedModule* last = modules.find(number);
    if (last == nullptr || !last->module.holds(reinterpret_cast<std::uintptr_t>(call)))
      number = modules.note(call);
    recorded.modules[i] = number;
  }
  return recorded;
}

}  // namespace

std::optional<std::size_t> StackTable::add(const Stack& stack, WaitTotal waiting,
                                           ModuleTable& modules) noexcept {
  constexpr std::size_t kProbes = 64;
  const RecordedStack recorded = with_modules(stack, modules);
  std::size_t hash = 0;
  for (std::size_t i = 0; i < stack.depth; ++i) {
    hash = (hash ^ reinterpret_cast<std::uintptr_t>(stack.frames[i])) * 0x01000193;
  }
  for (std::size_t probe = 0; probe < kProbes; ++probe) {
    const std::size_t number = ((hash ^ hash >> 16) + probe) % kSize;
    Cell& cell = cells_[number];
    State state = cell.state.load(kAcquire);
    if (state == State::kEmpty && cell.state.compare_exchange_strong(state, State::kFilling)) {
      cell.recorded = recorded;
      // Release: pairs with the acquires of all who then read the stack.
      cell.state.store(state = State::kReady, kRelease);
    }
    if (state == State::kReady && cell.recorded == recorded) {
      cell.waits.fetch_add(waiting.waits, kRelaxed);
      cell.time.fetch_add(waiting.time, kRelaxed);
      return number;
    }
  }
  dropped_records_.fetch_add(1, kRelaxed);
  dropped_time_.fetch_add(waiting.time, kRelaxed);
  dropped_waits_.fetch_add(waiting.waits, kRelaxed);
  return std::nullopt;
}

// The stacks stay, since other threads may be comparing them.
void StackTable::zero() noexcept {
  for (Cell& cell : cells_) {
    if (cell.state.load(kRelaxed) == State::kEmpty) continue;  // So that its page stays untouched.
    cell.time.store(0, kRelaxed);
    cell.waits.store(0, kRelaxed);
  }
  dropped_records_ = 0;
  dropped_time_ = 0;
  dropped_waits_ = 0;
}

}  // namespace parklot::internal
