// Repairing the table in a forked child. fork_handlers.h says when that happens.
#include "parklot/parking/process_state.h"

#include <cstdint>

namespace parklot::internal {
namespace {

// Frees the slots that have an owner, which is always a thread that did not come along, because the
// forking thread has turned its own reads into counted ones. Such a slot may even name a lock that
// the forking thread holds for writing, if its reader was about to turn back.
//
// An ownerless slot stays, since nothing says whether the forking thread holds its read.
void repair_reader_slots(ProcessState& state) {
  for (ReaderRow& row : state.readers) {
    for (ReaderSlot& slot : row.slots) {
      const std::uint64_t name = slot.lock.load(kRelaxed);
      if ((name & kOwnerlessSlot) != 0) {
        state.forks.has_inherited_slots.store(true, kRelaxed);
      } else if (name != 0) {
        slot.owner.store(0, kRelaxed);
        slot.lock.store(0, kRelaxed);
      }
    }
  }
}

}  // namespace

// The bits that the other threads left in lock words are only hints, which the next unlock
// corrects. Every heat flag is valid with nobody parked. It writes only where it must, so that
// untouched pages stay shared with the parent.
void repair_table() noexcept {
  ProcessState& state = process_state();
  for (Bucket& bucket : state.buckets) {
    bucket.lock.forget_holder();
    if (bucket.holder != 0) bucket.holder = 0;
    if (bucket.root != nullptr) bucket.root = nullptr;
  }
  for (auto& pins : state.pins) {
    if (pins.load(kRelaxed) != 0) pins.store(0, kRelaxed);
  }
  repair_reader_slots(state);
  state.heating.lock.forget_holder();
  state.forks.repairs.fetch_add(1, kRelaxed);
  // Release: pairs with the acquire in fork_is_under_way().
  state.forks.under_way.store(0, kRelease);
}

// Not under a lock, which a thread that came late could be holding when the child forks in turn.
void repair_if_forked() noexcept {
  auto& forks = process_state().forks;
  const std::uint32_t self = this_process_id();
  // Acquire, here and in the loop: pairs with the release below.
  std::uint32_t owner = forks.process_id.load(kAcquire);
  if (owner == self) return;
  if (forks.repairer_id.exchange(self, kRelaxed) != self) {
    repair_table();
    forks.process_id.store(self, kRelease);
  } else {
    for (; owner != self; owner = forks.process_id.load(kAcquire)) {
      sleep_on(forks.process_id, owner, Alarm{});
    }
  }
  // Each thread that leaves wakes the next.
  wake_one(&forks.process_id);
}

}  // namespace parklot::internal
