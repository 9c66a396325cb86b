#include "parklot/parking/internal/readers/rows.h"

#include <cstdint>

#include "parklot/parking/internal/readers/state.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// The row that comes `distance` after `row`, round and round its set.
std::uint32_t row_after(std::uint32_t row, std::uint32_t distance) {
  return set_of(row) * kRowsPerSet + (row + distance) % kRowsPerSet;
}

// If the row is idle, makes `thread` its owner, and leaves the former one in `thread`.
bool try_swap_owner(std::uint32_t row, std::uintptr_t& thread) {
  ReaderState& state = reader_state();
  for (const ReaderSlot& slot : state.rows[row].columns) {
    if (slot.load(kRelaxed) != 0) return false;
  }
  Atomic<std::uint32_t>& used = state.ownership.used[set_of(row)];
  const std::uint32_t bit = 1U << row % kRowsPerSet;
  if ((used.load(kSeqCst) & bit) == 0) used.fetch_or(bit, kSeqCst);
  // Release: pairs with the acquire in owns_row().
  thread = state.ownership.owners[row].exchange(thread, kRelease);
  return true;
}

// Gives `thread` some other row of the set of `home`, and returns that or kNoRow.
std::uint32_t move_away_from(std::uint32_t home, std::uintptr_t thread) {
  for (std::uint32_t distance = 1; distance < kRowsPerSet; ++distance) {
    const std::uint32_t row = row_after(home, distance);
    if (owns_row(0, row) && try_swap_owner(row, thread)) return row;
  }
  // Victims are taken in turn, so that the threads that have ended are reached sooner or later.
  HintAtomic<std::uint32_t>& next_victim = next_victims[set_of(home)];
  for (std::uint32_t tries = 0; tries < kRowsPerSet; ++tries) {
    const std::uint32_t row =
        set_of(home) * kRowsPerSet + next_victim.fetch_add(1, kRelaxed) % kRowsPerSet;
    if (row != home && try_swap_owner(row, thread)) return row;
  }
  return kNoRow;
}

PARKLOT_INTERNAL_NOINLINE std::uint32_t take_row(std::uintptr_t self, std::uint32_t home) {
  std::uintptr_t homeless = self;
  if (!try_swap_owner(home, homeless)) return move_away_from(home, self);
  if (homeless != 0 && homeless != self) move_away_from(home, homeless);
  return home;
}

}  // namespace

std::uint32_t find_row(std::uintptr_t self) noexcept {
  const ReaderState& state = reader_state();
  const std::uint32_t home = home_row_of(self);
  for (std::uint32_t distance = 0; distance < kRowsPerSet; ++distance) {
    if (owns_row(self, row_after(home, distance), state)) return row_after(home, distance);
  }
  return kNoRow;
}

std::uint32_t find_or_take_row(std::uintptr_t self) noexcept {
  const std::uint32_t row = find_row(self);
  return row != kNoRow ? row : take_row(self, home_row_of(self));
}

}  // namespace parklot::internal
