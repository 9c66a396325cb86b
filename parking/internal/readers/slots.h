// The table in which readers announce themselves, so that they need not write to their lock.
//
// A thread has a row (reader_rows.h), which is one cache line, and a lock hashes to a column. A
// reader claims that slot, by writing the lock's address there, and then looks at its lock; a
// writer marks the lock and then looks down the column. All four steps are sequentially consistent,
// so at least one of the two sees the other. A reader whose slot is taken, as by its read of
// another lock, must count itself in the lock instead.
//
// A slot does not say whose read it holds. The two locks that use the table empty it differently:
//
//   RwLock     By a compare-exchange, since any thread may take the slot for its own read, or move
//              it to the lock's count. Nobody ever parks on such a slot.
//   PairLock   By a store (held_word.h), since only the guard that remembers the slot empties it.
//
// A forked child inherits the slots. It marks those of an RwLock with kInheritedSlot, so that a new
// lock at the same address can free them, and does not take them for reads of its own.
#ifndef PARKLOT_PARKING_INTERNAL_READERS_SLOTS_H_
#define PARKLOT_PARKING_INTERNAL_READERS_SLOTS_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/process_state.h"
#include "parklot/parking/internal/readers/held_word.h"
#include "parklot/parking/internal/readers/rows.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

static_assert(kAwaitedSlot == held_word::kAwaited && kInheritedSlot == held_word::kAwaited);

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

  AnySlotRef(std::uint32_t row, const void* lock, ProcessState& state, std::uint64_t mark) noexcept
      : word_(&state.readers[row].columns[bucket_of(lock) % kSlotsPerRow]),
        claim_(reinterpret_cast<std::uintptr_t>(lock) | mark) {}

  [[nodiscard]] std::uint64_t claim() const noexcept { return claim_; }

 private:
  ReaderSlot* word_;
  std::uint64_t claim_;
};

// An RwLock's.
class SlotRef : public AnySlotRef {
 public:
  SlotRef(std::uint32_t row, const void* lock, ProcessState& state = process_state()) noexcept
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

// A PairLock's. Any thread may give it back.
class PairSlotRef : public AnySlotRef {
 public:
  PairSlotRef(std::uint32_t row, const void* lock, ProcessState& state = process_state()) noexcept
      : AnySlotRef(row, lock, state, kPairSlot) {}

  void give_back() const noexcept { held_word::release(word(), 0, KeyKind::kReaderSlot); }

  [[nodiscard]] bool await_no_reader(const Deadline& deadline) const noexcept {
    return !has_reader() ||
           held_word::await_release(word(), claim(), KeyKind::kReaderSlot, deadline);
  }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_READERS_SLOTS_H_
