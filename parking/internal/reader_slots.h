// The table in which readers announce themselves, so that they need not write to their lock.
//
// A thread has a row (reader_rows.h), which is one cache line, and a lock hashes to a column. A
// reader claims that slot, by writing the lock's address there, and then looks at its lock; a
// writer marks the lock and then looks down the column. All four steps are sequentially consistent,
// so at least one of the two sees the other. A reader whose slot is taken, as by its read of
// another lock, must count itself in the lock instead.
//
// A slot is held in one of two ways:
//
//   With an owner   For RwLock, whose unlock_shared() must find out whether the calling thread's
//                   read is in the slot. Once the read has begun, the reader writes its thread
//                   pointer as the slot's owner, and only that thread removes it. So a thread that
//                   finds itself there holds the slot.
//   Ownerless       For PairLock, whose guard remembers its slot and may move to any thread. No
//                   owner is written, since the thread that began the read may not be the one that
//                   ends it.
//
// A forked child inherits the slots. It frees those that it knows to be of threads that are gone,
// and marks the owners of the rest with kInheritedRead. If it then makes a new lock at the address
// that such a slot names, the new lock must free the slot, or that would be mistaken for a
// read of the new lock.
#ifndef PARKLOT_PARKING_INTERNAL_READER_SLOTS_H_
#define PARKLOT_PARKING_INTERNAL_READER_SLOTS_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/held_word.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/reader_rows.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

static_assert(kAwaitedSlot == held_word::kAwaited);

// The slot for one lock in one row. The lock's address must be a multiple of four, and is never
// dereferenced. It must not be used while may_have_forked(), except after notice_fork().
class SlotRef {
 public:
  SlotRef(std::uint32_t row, const void* lock, ProcessState& state = process_state()) noexcept
      : SlotRef(row, lock, state, 0) {}

  // For readers. A claim is either given back, or gets an owner and is released.

  bool try_claim() const noexcept {
    std::uint64_t free = 0;
    return slot_->lock.compare_exchange_strong(free, lock_, kSeqCst, kRelaxed);
  }

  void give_back() const noexcept {
    held_word::release(slot_->lock, 0, KeyKind::kReaderSlot, *state_);
  }

  void set_owner(std::uintptr_t owner) const noexcept { slot_->owner.store(owner, kRelaxed); }

  [[nodiscard]] bool is_held_by(std::uintptr_t owner) const noexcept {
    return slot_->owner.load(kRelaxed) == owner &&
           held_word::holds(slot_->lock.load(kRelaxed), lock_);
  }

  // The owner with its bits, if that is `thread` and the slot is this lock's. Otherwise zero.
  [[nodiscard]] std::uintptr_t owner_if(std::uintptr_t thread) const noexcept {
    const std::uintptr_t owner = slot_->owner.load(kRelaxed);
    const bool is_own = (owner & ~(kReadInTransaction | kInheritedRead)) == thread;
    return is_own && held_word::holds(slot_->lock.load(kRelaxed), lock_) ? owner : 0;
  }

  void release() const noexcept {
    slot_->owner.store(0, kRelaxed);
    give_back();
  }

  // Any number of threads may try this at once. Only one clears kInheritedRead, and that one frees
  // the slot. Later reads never carry the bit.
  void release_if_inherited() const noexcept {
    std::uintptr_t owner = slot_->owner.load(kRelaxed);
    if ((owner & kInheritedRead) != 0 && has_reader() &&
        slot_->owner.compare_exchange_strong(owner, 0, kRelaxed, kRelaxed)) {
      give_back();
    }
  }

  // The same inside a hardware transaction, which makes plain stores atomic and hides them.

  bool try_claim_in_transaction(std::uintptr_t owner) const noexcept {
    if (slot_->lock.load(kRelaxed) != 0) return false;
    slot_->lock.store(lock_, kRelaxed);
    slot_->owner.store(owner, kRelaxed);
    return true;
  }

  void release_in_transaction() const noexcept {
    slot_->owner.store(0, kRelaxed);
    slot_->lock.store(0, kRelaxed);
  }

  // For writers. Both acquire the release of a reader that has left.

  [[nodiscard]] bool has_reader() const noexcept {
    return held_word::holds(load_in_scan(slot_->lock, kSeqCst), lock_);
  }

  [[nodiscard]] bool await_no_reader(const Deadline& deadline) const noexcept {
    return !has_reader() ||
           held_word::await_release(slot_->lock, lock_, KeyKind::kReaderSlot, deadline);
  }

  // The parts of that wait, for an event loop.
  [[nodiscard]] Key key() const noexcept { return {&slot_->lock, KeyKind::kReaderSlot}; }
  [[nodiscard]] bool mark_awaited() const noexcept {
    return held_word::mark_awaited(slot_->lock, lock_);
  }

 protected:
  SlotRef(std::uint32_t row, const void* lock, ProcessState& state, std::uint64_t mark) noexcept
      : state_(&state),
        slot_(&state.readers[row].slots[bucket_of(lock) % 4]),
        lock_(reinterpret_cast<std::uintptr_t>(lock) | mark) {}

  [[nodiscard]] held_word::Word& word() const noexcept { return slot_->lock; }

 private:
  const ProcessState* state_;
  ReaderSlot* slot_;
  std::uint64_t lock_;
};

// The same slot, held without an owner. Any thread may give it back, at any time.
class OwnerlessSlotRef : private SlotRef {
 public:
  OwnerlessSlotRef(std::uint32_t row, const void* lock,
                   ProcessState& state = process_state()) noexcept
      : SlotRef(row, lock, state, kOwnerlessSlot) {}

  using SlotRef::await_no_reader;
  using SlotRef::give_back;
  using SlotRef::has_reader;
  using SlotRef::try_claim;
  using SlotRef::word;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_READER_SLOTS_H_
