// The readers' room in the table: the slots (slots.h), and who has each row of them (rows.h).
#ifndef PARKLOT_PARKING_INTERNAL_READERS_STATE_H_
#define PARKLOT_PARKING_INTERNAL_READERS_STATE_H_

#include <array>
#include <cstdint>

#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

using ReaderSlot = Atomic<std::uint64_t>;

// The bits that a slot may have besides the address of its lock.
constexpr std::uint64_t kPrivateSlot = 2;    // Only its reader empties it, and uses the low bit.
constexpr std::uint64_t kInheritedSlot = 1;  // Not private, and the read began before a fork.

constexpr std::uintptr_t lock_in_slot(std::uint64_t word) noexcept {
  return narrow<std::uintptr_t>(word & ~(kInheritedSlot | kPrivateSlot));
}

// 32 sets of 32 rows, or for a model checker 2 of 8. See rows.h.
inline constexpr unsigned kReaderRowBits = kBucketBits == 1 ? 4 : 10;
inline constexpr std::uint32_t kReaderSets = kBucketBits == 1 ? 2 : 32;
inline constexpr std::uint32_t kReaderRows = 1U << kReaderRowBits;
inline constexpr std::uint32_t kRowsPerSet = kReaderRows / kReaderSets;
inline constexpr std::uint32_t kSlotsPerRow = kBucketBits == 1 ? 2 : 8;

struct alignas(kCacheLine) ReaderRow {
  std::array<ReaderSlot, kSlotsPerRow> columns;
};

struct ReaderState {
  // Read by every reader or writer, and seldom written.
  Atomic<bool> hardware_elision;
  Atomic<bool> has_inherited_reads;  // Whether a repair has ever left a slot in use.
  struct {
    std::array<Atomic<std::uint32_t>, kReaderSets> used;  // A bit for each row.
    std::array<Atomic<std::uintptr_t>, kReaderRows> owners;
  } ownership;

  std::array<ReaderRow, kReaderRows> rows;
};

inline ReaderState& reader_state() noexcept { return table().readers.as<ReaderState>(); }

// The room's repair. Any read may have been moved to the forking thread, so it drops none.
PARKLOT_INTERNAL_API void mark_inherited_reads(std::uintptr_t survivor);

// Returns whether any slot may be from before a fork. Those that are not private are marked by
// then.
inline bool notice_inherited_reads() noexcept {
  notice_fork(table().readers, mark_inherited_reads);
  return reader_state().has_inherited_reads.load(kRelaxed);
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_READERS_STATE_H_
