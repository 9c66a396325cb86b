#include "parklot/primitives/pair_state.h"

#include "parklot/parking/parking_lot.h"
#include "parklot/parking/spin.h"

namespace parklot::internal {

void PairState::end_counted_read(unsigned side) noexcept {
  // Release: pairs with the acquire of the writer that next changes this side.
  if (unfinished_[side].fetch_sub(kOneRead, kRelease) == (kOneRead | kParked)) {
    unpark_one(Key(this, KeyKind::kPairLock));
  }
}

bool PairState::inactive_is_unread() noexcept {
  const unsigned side = active_side() ^ 1U;
  for (std::uint32_t row = 0; row < kReaderRows; ++row) {
    if (slot_of({side, row}).has_reader()) return false;
  }
  return unfinished_[side].load(kAcquire) == 0;
}

void PairState::await_inactive_unread() noexcept {
  const unsigned side = active_side() ^ 1U;
  const Deadline never;
  for (std::uint32_t row = 0; row < kReaderRows; ++row) {
    static_cast<void>(slot_of({side, row}).await_no_reader(never));
  }

  Atomic<std::uintptr_t>& unfinished = unfinished_[side];
  const auto finished = [&] { return unfinished.load(kAcquire) < kOneRead; };
  if (spin_until(finished, never)) return;
  const auto mark = [&] { return unfinished.fetch_or(kParked, kRelaxed) >= kOneRead; };
  while (!finished()) park(Key(this, KeyKind::kPairLock), mark, {.spin = false});
  unfinished.store(0, kRelaxed);
}

void PairState::publish() noexcept {
  const unsigned side = active_side();
  // Sequentially consistent, because the next writer looks at the slots; a release for the readers.
  const std::uintptr_t reads = started_.exchange(side ^ 1U, kSeqCst) - side;
  if (reads != 0) unfinished_[side].fetch_add(reads, kRelaxed);
}

}  // namespace parklot::internal
