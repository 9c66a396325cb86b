// The table in which readers announce themselves, so that they need not write to their lock.
//
// A thread has a row (rows.h), which is one cache line, and a lock hashes to a column. A
// reader claims that slot, by writing the lock's address there, and then looks at its lock; a
// writer marks the lock and then looks down the column. All four steps are sequentially consistent,
// so at least one of the two sees the other. A reader whose slot is taken, as by its read of
// another lock, must count itself in the lock instead.
//
// A slot does not say whose read it holds, and there are two ways to empty one:
//
// - By a compare-exchange, as an RwLock does. Any thread may take the slot for its own read, or
//   move it to the lock's count. Nobody ever parks on such a slot.
// - By a store, if the slot is "private": the reader remembers it, and nobody else empties it. A
//   PairLock's are.
//
// A forked child inherits the slots. It marks those that are not private with kInheritedSlot, so
// that a new lock at the same address can free them, and does not take them for reads of its own.
#ifndef PARKLOT_PARKING_INTERNAL_READERS_SLOTS_H_
#define PARKLOT_PARKING_INTERNAL_READERS_SLOTS_H_

#include <cstdint>

#include "parklot/parking/internal/readers/rows.h"
#include "parklot/parking/internal/readers/state.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// The slot for one lock in one row. The lock's address must be a multiple of four, and is never
// dereferenced.
class AnySlotRef {
 public:
  bool try_claim() const noexcept {
    std::uint64_t free = 0;
    return word_->compare_exchange_strong(free, claim_, kSeqCst, kRelaxed);
  }

  // It acquires the release of a reader that has left.
  [[nodiscard]] bool has_reader() const noexcept {
    return ((load_in_scan(*word_, kSeqCst) ^ claim_) & ~(kInheritedSlot | kInTransaction)) == 0;
  }

  [[nodiscard]] ReaderSlot& word() const noexcept { return *word_; }

 protected:
  // This bit of the address is flipped for a read that is a hardware transaction.
  static constexpr std::uint64_t kInTransaction = std::uint64_t{1} << 63;

  AnySlotRef(std::uint32_t row, const void* lock, ReaderState& state, std::uint64_t mark) noexcept
      : word_(&state.rows[row].columns[bucket_of(lock) % kSlotsPerRow]),
        claim_(reinterpret_cast<std::uintptr_t>(lock) | mark) {}

  [[nodiscard]] std::uint64_t claim() const noexcept { return claim_; }

 private:
  ReaderSlot* word_;
  std::uint64_t claim_;
};

// One that is not private.
class SlotRef : public AnySlotRef {
 public:
  SlotRef(std::uint32_t row, const void* lock, ReaderState& state = reader_state()) noexcept
      : AnySlotRef(row, lock, state, 0) {}

  // False if the slot does not name the lock, or is inherited.
  bool try_empty() const noexcept { return try_empty_from(claim()); }

  // The same, inherited or not.
  bool try_sweep() const noexcept {
    return has_reader() && (try_empty() || try_empty_from(claim() | kInheritedSlot));
  }

  void empty_if_inherited() const noexcept {
    if (has_reader()) try_empty_from(claim() | kInheritedSlot);
  }

  // For a hardware transaction, which makes plain stores atomic and hides them.

  bool try_claim_in_transaction() const noexcept { return replace(0, claim() ^ kInTransaction); }
  bool try_empty_in_transaction() const noexcept { return replace(claim() ^ kInTransaction, 0); }

 private:
  // Release: pairs with has_reader(). Acquire: a thread that finds its slot emptied by another also
  // sees the record that the other has left in its place.
  bool try_empty_from(std::uint64_t value) const noexcept {
    return word().compare_exchange_strong(value, 0, kAcqRel, kAcquire);
  }

  bool replace(std::uint64_t from, std::uint64_t to) const noexcept {
    if (word().load(kRelaxed) != from) return false;
    word().store(to, kRelaxed);
    return true;
  }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_READERS_SLOTS_H_
