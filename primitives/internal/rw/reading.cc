// How a read of an RwLock begins and ends. word.h has the overview.
//
// Groups. Looking at every row of slots would make each write slow. So the rows are divided into
// groups, and the word has a bit for each. A thread may read by slot only while its group's bit is
// set, and a writer looks only at the rows of those groups. A reader that finds the lock in any way
// in use counts itself, and sets its thread's bit. A writer clears them all. So a lock that one
// thread reads at a time never touches the table, and where writes are frequent a writer has few
// rows to look at.
//
// Ending a read. A thread empties its own slot if that names the lock, and otherwise lowers the
// count. If the count was zero, the read began on another thread and is in that thread's slot. The
// negative count keeps writers out. So the thread can safely undo its subtraction, sweep, and lower
// the count again.
//
// Sweeping moves every read in a slot to the count:
//
//   set kSweeping, which keeps new reads out of the slots
//   empty each slot that names the lock, and count those
//   add that number to the count, and clear kSweeping and the group bits
//
// A reader whose slot has been emptied lowers the count, perhaps before the addition. Nobody waits
// for a sweep but a writer, to which kSweeping is one more reader. The lock cannot be freed under
// a sweep, because the thread that makes it has a read or the gate.
#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"
#include "parklot/primitives/internal/rw/nesting.h"
#include "parklot/primitives/internal/rw/word.h"

namespace parklot::internal {
namespace {

constexpr const char* kNotHeld = "unlock of an RwLock that is not locked";

// Unlike reader_state(), it makes no call.
ReaderState* reader_state_if_known() {
  // Acquire: as in table().
  Table* shared = known_table.load(kAcquire);
  return shared == nullptr ? nullptr : &shared->readers.as<ReaderState>();
}

}  // namespace

// ---- Beginning

// The usual read by slot. All the rest is out of line, so that this needs no stack frame.
void RwWord::read_beside_others() noexcept {
  const std::uintptr_t self = thread_pointer();
  const std::uint32_t home = home_row_of(self);
  ReaderState* state = reader_state_if_known();
  if (state == nullptr || !may_use_slot(peek(), home) || state->hardware_elision.load(kRelaxed) ||
      !owns_row(self, home, *state) || !try_read_in_row(home, *state)) [[unlikely]] {
    read_slow();
  }
}

PARKLOT_INTERNAL_NOINLINE void RwWord::read_slow() noexcept {
  const std::uintptr_t self = thread_pointer();
  if (may_use_slot(peek(), home_row_of(self))) {
    if (const std::uint32_t row = find_or_take_row(self); row != kNoRow) {
      ReaderState& state = reader_state();
      if (state.hardware_elision.load(kRelaxed) && read_in_transaction(row)) return;
      // A look first spares a nested read a second compare-exchange that is bound to fail.
      if (!SlotRef(row, this, state).has_reader() && try_read_in_row(row, state)) return;
    }
  }
  if (!try_enter(kToRead)) enter(kToRead, Deadline::never());
}

inline bool RwWord::try_read_in_row(std::uint32_t row, ReaderState& state) noexcept {
  const SlotRef slot(row, this, state);
  if (!slot.try_claim()) return false;
  // Also the acquire that pairs with the last writer's release.
  if (may_use_slot(word_.load(kSeqCst), row)) [[likely]] {
    return true;
  }
  // If the slot has been emptied, whoever did so took the claim for a read, and left another record
  // in its place.
  if (!slot.try_empty()) end_counted_read();
  return false;
}

// The transaction reads the word, so the CPU aborts it if any thread writes there. It also fills in
// a slot, so that this thread's unlock_shared() finds the read. No other thread sees that, because
// the slot is cleared again before the commit.
bool RwWord::read_in_transaction(std::uint32_t row) noexcept {
  return begin_elision([&] {
    return may_use_slot(word_.load(kAcquire), row) && owns_row(thread_pointer(), row) &&
           SlotRef(row, this).try_claim_in_transaction();
  });
}

RwWord::Word RwWord::with_counted_read(Word word) noexcept {
  const bool may_share = (word & kWriter) == 0 && !is_being_swept(word);
  return sum_of(word, kReader) | (may_share ? group_of(home_row_of(thread_pointer())) : 0);
}

bool RwWord::try_read_again() noexcept {
  // A writer ends its draining by a compare-exchange that finds no count, so it cannot miss this.
  Word word = peek();
  while ((word & kWriter) == 0 || is_passable(word)) {
    // Acquire: pairs with the release of the last writer.
    if (word_.compare_exchange_weak(word, sum_of(word, kReader), kAcquire, kRelaxed)) {
      if ((word & kWriter) != 0) nesting::note_begun(this);
      return true;
    }
  }
  return false;
}

// A forked child inherits its parent's slots, and may construct a new lock at the address of one
// that the parent was reading. A thread that the child does not have may also have claimed a slot
// just as a writer came. Neither slot is a read, and that shows: the bit of its group is clear. So
// a thread frees such slots before it sets the bit.
void RwWord::forget_earlier_lock() const noexcept {
  if (!notice_inherited_reads()) [[likely]] {
    return;
  }
  all_slots(group_of(home_row_of(thread_pointer())) & ~peek(), [](SlotRef slot) {
    slot.empty_if_inherited();
    return true;
  });
}

// ---- Ending

void RwWord::end_read_beside_others() noexcept {
  const std::uintptr_t self = thread_pointer();
  const std::uint32_t home = home_row_of(self);
  ReaderState* state = reader_state_if_known();
  // While the group's bit is clear, a slot with this address is no read: see forget_earlier_lock().
  if (state == nullptr || (peek() & group_of(home)) == 0 || !owns_row(self, home, *state) ||
      !SlotRef(home, this, *state).try_empty()) [[unlikely]] {
    end_read_slow();
  }
}

PARKLOT_INTERNAL_NOINLINE void RwWord::end_read_slow() noexcept {
  const std::uintptr_t self = thread_pointer();
  const std::uint32_t row = (peek() & group_of(home_row_of(self))) != 0 ? find_row(self) : kNoRow;
  if (row != kNoRow) {
    const SlotRef slot(row, this);
    if (slot.has_reader() && slot.try_empty()) return;
    if (slot.try_empty_in_transaction()) {
      tsan::will_commit(&word_);
      return end_elision();
    }
  }
  end_counted_read();
}

// The lock may have been freed by now. But if the count was zero, the caller's read is still in a
// slot, and nobody may free a lock that is being read.
void RwWord::after_lowering(RwWord* lock, Word before) noexcept {
  if ((before & kWriter) != 0) nesting::note_ended(lock);
  while ((before & kCounted) == 0) {
    if ((before & kGroups) == 0) fatal(kNotHeld);
    Word word = lock->peek();
    // Sequentially consistent, as in sweep().
    while (
        !lock->word_.compare_exchange_weak(word, (word + kReader) | kSweeping, kSeqCst, kRelaxed)) {
    }
    lock->finish_sweep(word & kGroups);
    before = lock->word_.fetch_sub(kReader, kRelease);
  }
  if ((before & kCounted) != kReader) return;
  if ((before & kAwaited) != 0) {
    unpark_one(drain_key(lock));
  } else if (blame::has_pending_charge(blame::count_of(lock))) {
    blame::collect_pending_charge(blame::count_of(lock));
  }
}

// For a writer. It does nothing if another thread is sweeping.
void RwWord::sweep() noexcept {
  Word word = peek();
  // Sequentially consistent, because we look at the slots next.
  do {
    if ((word & kGroups) == 0 || is_being_swept(word)) return;
  } while (!word_.compare_exchange_weak(word, word | kSweeping, kSeqCst, kRelaxed));
  finish_sweep(word & kGroups);
}

void RwWord::finish_sweep(Word groups) noexcept {
  // A forked child must mark the slots that it has inherited before their group bits are cleared.
  notice_inherited_reads();
  Word change = 0 - (kSweeping | groups);
  all_slots(groups, [&change](SlotRef slot) {
    if (slot.try_sweep()) change += kReader;
    return true;
  });
  // Release: the next writer will not look at these slots, so it acquires through us the releases
  // of the readers that have left them.
  if (((word_.fetch_add(change, kRelease) + change) & kNegative) != 0) fatal(kNotHeld);
}

bool RwWord::has_readers() const noexcept {
  // Acquire: pairs with the release of each counted reader.
  const Word word = word_.load(kAcquire);
  if ((word & kCounted) != 0) return true;
  if ((word & kGroups) == 0) return false;
  // The count is checked again, because a sweep may meanwhile have moved a read there from a slot.
  return !all_slots(word, [](SlotRef slot) { return !slot.has_reader(); }) ||
         (word_.load(kAcquire) & kCounted) != 0;
}

}  // namespace parklot::internal
