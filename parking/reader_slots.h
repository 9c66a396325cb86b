// The table in which readers announce themselves, so that they need not write to their lock.
//
// A thread hashes to a row, which is one cache line, and a lock to a column. A reader claims that
// slot and then looks at its lock; a writer marks the lock and then looks down the column. All four
// steps are sequentially consistent, so at least one of the two sees the other. A reader whose slot
// is taken, by another thread or for another lock, must count itself in the lock instead.
#ifndef PARKLOT_PARKING_READER_SLOTS_H_
#define PARKLOT_PARKING_READER_SLOTS_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/held_word.h"
#include "parklot/parking/key.h"
#include "parklot/parking/process_state.h"
#include "parklot/platform/seam.h"

namespace parklot::internal {

inline std::uint32_t reader_row_of(std::uintptr_t thread) noexcept {
  return static_cast<std::uint32_t>((std::uint64_t{thread} * 0x9E3779B97F4A7C15) >>
                                    (64 - kReaderRowBits));
}

// The slot for one lock in one row. The lock's address must be even, and is never dereferenced.
class SlotRef {
 public:
  SlotRef(std::uint32_t row, const void* lock) noexcept
      : slot_(&process_state().readers[row].slots[slot_of(lock) % 4]),
        lock_(reinterpret_cast<std::uintptr_t>(lock)) {}

  // For readers. The owner is set only while the slot is held, so a thread that finds its own name
  // there has put it there.

  bool try_claim(std::uintptr_t owner) const noexcept {
    std::uint64_t free = 0;
    if (!slot_->lock.compare_exchange_strong(free, lock_, kSeqCst, kRelaxed)) return false;
    slot_->owner.store(owner, kRelaxed);
    return true;
  }

  [[nodiscard]] bool is_held_by(std::uintptr_t owner) const noexcept {
    return slot_->owner.load(kRelaxed) == owner &&
           held_word::holds(slot_->lock.load(kRelaxed), lock_);
  }

  void release() const noexcept {
    slot_->owner.store(0, kRelaxed);
    held_word::release(slot_->lock, 0, KeyKind::kReaderSlot);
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
    return held_word::holds(slot_->lock.load(kSeqCst), lock_);
  }

  [[nodiscard]] bool await_no_reader(const Deadline& deadline) const noexcept {
    return !has_reader() ||
           held_word::await_release(slot_->lock, lock_, KeyKind::kReaderSlot, deadline);
  }

 private:
  ReaderSlot* slot_;
  std::uint64_t lock_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_READER_SLOTS_H_
