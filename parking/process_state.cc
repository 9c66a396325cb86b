#include "parklot/parking/process_state.h"

#include <mutex>

namespace parklot::internal {

PARKLOT_INTERNAL_DEFINE_PROCESS_WIDE(ProcessState, parklot_process_state_v1)

namespace {

// Forgets the threads that did not come along into the child. Their bits in lock words are only
// hints, which the next unlock corrects. Every heat flag is valid with nobody parked.
void repair() {
  ProcessState& state = process_state();
  const std::lock_guard guard(state.forks.repair_lock);
  if (state.forks.under_way.load(kRelaxed) == 0) return;
  for (Bucket& bucket : state.buckets) {
    bucket.lock.forget_holder();
    if (bucket.root != nullptr) bucket.root = nullptr;
  }
  for (auto& pins : state.pins) {
    if (pins.load(kRelaxed) != 0) pins.store(0, kRelaxed);
  }
  // A reader that was only passing through may have left its slot on a lock that it never held.
  for (ReaderRow& row : state.readers) {
    for (ReaderSlot& slot : row.slots) {
      if (slot.lock.load(kRelaxed) == 0 || slot.owner.load(kRelaxed) == thread_pointer()) continue;
      slot.owner.store(0, kRelaxed);
      slot.lock.store(0, kRelaxed);
    }
  }
  state.heating.lock.forget_holder();
  state.forks.under_way.store(0, kRelease);
}

// No lock is taken around a fork: the child discards the queues, so it does not matter what state
// they were in.
void before_fork() {
  auto& forks = process_state().forks;
  forks.parent_id.store(this_process_id(), kRelaxed);
  // Release: whoever sees the count also sees the id, and so knows that it is in the parent.
  forks.under_way.fetch_add(1, kRelease);
}

void after_fork_in_parent() { process_state().forks.under_way.fetch_sub(1, kRelease); }

// Each copy of the library registers its own handlers, since any of them may be unloaded.
PARKLOT_INTERNAL_AT_LOAD(watch_forks) { on_fork(before_fork, after_fork_in_parent, repair); }

}  // namespace

void repair_if_forked() noexcept {
  if (this_process_id() != process_state().forks.parent_id.load(kRelaxed)) repair();
}

}  // namespace parklot::internal
