// Which row of reader slots (slots.h) belongs to which thread.
//
// Two readers in one row would pass its cache line to and fro. Worse, when one found its slot taken
// it would count itself in the lock, whose line every other reader loads. One such pair is enough
// to slow all readers down, and any hash gives some among a hundred threads. So each row has a
// single owner, and other threads keep out of it.
//
// The rows form sets, and a thread's hash gives it a "home" row, and so a set. Nothing tells the
// table that a thread has ended, so a newcomer, which has no row, takes its home from the present
// owner. The newcomer then moves that owner to another row of the set, where it can still be found.
// If the home is in use just then, the newcomer goes to the other row itself. The other row is a
// vacant one if possible. If not, its owner loses it. That thread has probably ended, and otherwise
// becomes a newcomer again.
//
// All that is only for speed. A row is taken only if it looks idle, but it may still change hands
// under a read, and a race between two moves can leave a thread with two rows, or with none. The
// slots do not say whose they are, so that does no harm.
//
// Each set has a bit for each row that has ever had an owner, and writers look only at those rows.
// The bit is set before the owner is written, in sequentially consistent order. So a writer that
// misses it has marked its lock early enough for the row's reader to see that.
#ifndef PARKLOT_PARKING_INTERNAL_READERS_ROWS_H_
#define PARKLOT_PARKING_INTERNAL_READERS_ROWS_H_

#include <array>
#include <bit>
#include <cstdint>

#include "parklot/parking/internal/readers/state.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

constexpr std::uint32_t kNoRow = kReaderRows;

// Thread pointers are a stack's size apart, and for some sizes a bare multiplication would put them
// all in a few sets. hash_of_thread() mixes better still, but this is on the path of every read.
inline std::uint32_t home_row_of(std::uintptr_t thread) noexcept {
  const std::uint64_t bits = thread ^ thread >> 9;
  return static_cast<std::uint32_t>(bits * 0x9E3779B97F4A7C15 >> (64 - kReaderRowBits));
}

constexpr std::uint32_t set_of(std::uint32_t row) noexcept { return row / kRowsPerSet; }

inline bool owns_row(std::uintptr_t thread, std::uint32_t row,
                     const ReaderState& state = reader_state()) noexcept {
  // Acquire: pairs with the release of the thread that wrote it, which had set the row's bit.
  return state.ownership.owners[row].load(kAcquire) == thread;
}

// For each set, counts the rows that this copy of the library has tried to take from their owners.
PARKLOT_INTERNAL_HIDDEN inline constinit std::array<HintAtomic<std::uint32_t>, kReaderSets>
    next_victims{};

// The row of the calling thread, or kNoRow.
PARKLOT_INTERNAL_API std::uint32_t find_row(std::uintptr_t self) noexcept;

// The same, but it takes one if need be. It never waits, and so still returns kNoRow if every row
// of the thread's set is in use.
PARKLOT_INTERNAL_API std::uint32_t find_or_take_row(std::uintptr_t self) noexcept;

// Calls `bool visit(row)` on each row of the set that has ever had an owner, until it returns
// false.
template <typename Visit>
bool all_used_rows(const ReaderState& state, std::uint32_t set, Visit visit) noexcept {
  for (std::uint32_t rows = state.ownership.used[set].load(kSeqCst); rows != 0; rows &= rows - 1) {
    if (!visit(set * kRowsPerSet + static_cast<std::uint32_t>(std::countr_zero(rows))))
      return false;
  }
  return true;
}

// The same in every set.
template <typename Visit>
bool all_used_rows(Visit visit) noexcept {
  const ReaderState& state = reader_state();
  for (std::uint32_t set = 0; set < kReaderSets; ++set) {
    if (!all_used_rows(state, set, visit)) return false;
  }
  return true;
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_READERS_ROWS_H_
