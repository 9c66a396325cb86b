// Repairing the table in a forked child.
//
// The child has one of its parent's threads, and a copy of a table that all of them were using. It
// must forget the others, and do so before any thread of its own uses the table. parklot's fork
// handler alone is not enough, because other libraries' handlers may run first, take locks and even
// start threads. So the handler that runs before a fork raises a count in the table, and whoever is
// about to use the table and finds the count raised asks whether this is still the same process.
#include "parklot/parking/process_state.h"

#include <mutex>

namespace parklot::internal {
namespace {

// Frees the slots that have an owner, which is a thread that did not come along: the forking thread
// has made counted reads of its own. Such a slot may even name a lock that the forking thread holds
// for writing, if its reader was about to turn back.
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

// The bits that the other threads left in lock words are only hints, which the next unlock
// corrects. Every heat flag is valid with nobody parked. It writes only where it must, so that
// untouched pages stay shared with the parent.
void repair() {
  ProcessState& state = process_state();
  const std::lock_guard guard(state.forks.repair_lock);
  if (state.forks.under_way.load(kRelaxed) == 0) return;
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
  // Release: pairs with the acquire in fork_is_under_way().
  state.forks.under_way.store(0, kRelease);
}

// Each copy of the library registers its own handlers, since any of them may be unloaded.
PARKLOT_INTERNAL_AT_LOAD(watch_forks) { on_fork(begin_fork, end_fork_in_parent, repair); }

}  // namespace

// No lock is taken around a fork: the child discards the queues, so it does not matter what state
// they were in.
void begin_fork() noexcept {
  // This may be a child that forks again before it has been repaired.
  notice_fork();
  auto& forks = process_state().forks;
  forks.parent_id.store(this_process_id(), kRelaxed);
  // Release: whoever sees the count also sees the id, and so knows that it is in the parent.
  forks.under_way.fetch_add(1, kRelease);
}

void end_fork_in_parent() noexcept { process_state().forks.under_way.fetch_sub(1, kRelease); }

void repair_if_forked() noexcept {
  if (this_process_id() != process_state().forks.parent_id.load(kRelaxed)) repair();
}

}  // namespace parklot::internal
