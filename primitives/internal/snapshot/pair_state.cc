#include "parklot/primitives/internal/snapshot/pair_state.h"

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {

// A forked child keeps the slots of all its parent's reads. If it constructs a new lock where one
// of those was, the slots must not count as reads of the new one.
void PairState::forget_inherited_reads() noexcept {
  if (!notice_inherited_reads()) return;
  for (unsigned index = 0; index < 2; ++index) {
    all_used_rows([&](std::uint32_t row) {
      if (const PairSlotRef slot = slot_of(index, row); slot.has_reader()) slot.give_back();
      return true;
    });
  }
}

PairState::Read PairState::begin_read_away_from_home() noexcept {
  const std::uint32_t row = find_or_take_row(thread_pointer());
  const Read read = row != kNoRow ? begin_read_in(row, reader_state()) : begin_counted_read();
  tsan::did_acquire(&started_);
  return read;
}

void PairState::end_counted_read(unsigned index) noexcept {
  tsan::will_release(&unfinished_[index]);
  // Release: pairs with the acquire of the writer that next changes this value.
  if (unfinished_[index].fetch_sub(kOneRead, kRelease) == (kOneRead | kParked)) {
    unpark_one(Key(this, KeyKind::kPairLock));
  }
}

bool PairState::inactive_is_unread() noexcept {
  const unsigned index = active_index() ^ 1U;
  const auto is_unread = [&](std::uint32_t row) {
    return tsan::did_acquire(&slot_of(index, row).word(), !slot_of(index, row).has_reader());
  };
  return all_used_rows(is_unread) &&
         tsan::did_acquire(&unfinished_[index], unfinished_[index].load(kAcquire) == 0);
}

void PairState::await_inactive_unread() noexcept {
  const unsigned index = active_index() ^ 1U;
  const Deadline never;
  all_used_rows([&](std::uint32_t row) {
    const PairSlotRef slot = slot_of(index, row);
    return tsan::did_acquire(&slot.word(), slot.await_no_reader(never));
  });

  Atomic<std::uintptr_t>& unfinished = unfinished_[index];
  const auto finished = [&] {
    return tsan::did_acquire(&unfinished, unfinished.load(kAcquire) < kOneRead);
  };
  if (spin_until(finished, never)) return;
  const auto mark = [&] { return unfinished.fetch_or(kParked, kRelaxed) >= kOneRead; };
  while (!finished()) park(Key(this, KeyKind::kPairLock), mark, {.spin = false});
  unfinished.store(0, kRelaxed);
}

void PairState::publish() noexcept {
  const unsigned index = active_index();
  tsan::will_release(&started_);
  // Sequentially consistent, because the next writer looks at the slots; a release for the readers.
  const std::uintptr_t reads = started_.exchange(index ^ 1U, kSeqCst) - index;
  if (reads != 0) unfinished_[index].fetch_add(reads, kRelaxed);
}

}  // namespace parklot::internal
