// How a forked child learns of the fork, and repairs the lot. fork.h has the overview.
//
// A fork handler is not enough, because other libraries' handlers may run first, take locks and
// even start threads. So whoever is about to use the lot first looks at ForkMarks::status, and
// repairs the lot if that says so.
//
// The status changes in one of two ways:
//
// - The kernel gives the child zeroes for the page of the marks. This needs no fork handler, which
//   matters in a plugin: glibc may call the handler of a library that another thread has unloaded.
// - Where the kernel cannot do that, fork handlers raise the status for the length of the fork.
//   Whoever finds it raised asks whether this is still the same process.
//
// No lock is taken around a fork. The child discards the queues, so their state does not matter.
#include "parklot/parking/internal/lot/fork.h"

#include <cstdint>
#include <mutex>

namespace parklot::internal {
namespace {

// The parked bits that the other threads left in lock words are only hints, which the next unlock
// corrects. It writes only where it must, so that untouched pages stay shared with the parent.
void forget_other_threads(LotState& state) {
  for (Bucket& bucket : state.buckets) {
    bucket.lock.forget_holder();
    if (bucket.holder != 0) bucket.holder = 0;
    if (bucket.root != nullptr) bucket.root = nullptr;
  }
  state.forks.repair_lock.forget_holder();
}

void note_forker(ForkHistory& forks, std::uintptr_t thread) {
  if (forks.forker.load(kRelaxed) != thread) forks.forks_by_forker.store(0, kRelaxed);
  forks.forker.store(thread, kRelaxed);
  forks.forks_by_forker.fetch_add(1, kRelaxed);
}

void repair(bool is_forking_thread) {
  LotState& state = lot_state();
  if (state.forks.epoch.fetch_add(1, kRelaxed) != 0) {
    forget_other_threads(state);
    note_forker(state.forks, is_forking_thread ? thread_pointer() : 0);
  } else {
    // A new table has the marks of a child too, but nothing to forget. It must be watched from now
    // on, and this may be before any constructor has run.
    zero_in_forked_children(&fork_marks());
  }
  // Release: pairs with the acquire in may_have_forked().
  fork_marks().status.store(ForkMarks::kReady, kRelease);
}

// One thread repairs, and the others wait for it. A lock would not do here: if the child forked
// again while a thread held it, the grandchild could never be repaired.
void repair_once(bool is_forking_thread) {
  ForkMarks& marks = fork_marks();
  const std::uint32_t self = this_process_id();
  // Acquire, here and in the loop: pairs with the release below.
  std::uint32_t owner = marks.process_id.load(kAcquire);
  if (owner == self) return;
  if (marks.repairer_id.exchange(self, kRelaxed) != self) {
    repair(is_forking_thread);
    marks.process_id.store(self, kRelease);
  } else {
    for (; owner != self; owner = marks.process_id.load(kAcquire)) {
      sleep_on(marks.process_id, owner, Alarm{});
    }
  }
  // Each thread that leaves wakes the next.
  wake_one(&marks.process_id);
}

// Changes with each repair, and is never zero.
std::uint8_t epoch_mark() {
  return static_cast<std::uint8_t>(lot_state().forks.epoch.load(kRelaxed) % 255 + 1);
}

void before_fork() {
  // This may be a child that forks again before it has been repaired.
  notice_fork();
  ForkMarks& marks = fork_marks();
  const std::uint32_t self = this_process_id();
  // An ancestor's id must not be left here, since the child may be given the same one.
  marks.repairer_id.store(self, kRelaxed);
  // Release: whoever finds its own id here also sees the last repair.
  marks.process_id.store(self, kRelease);
  // Release: whoever sees the raised status also sees the id, and so knows that it is in the
  // parent.
  marks.status.fetch_add(ForkMarks::kOneFork, kRelease);
  this_thread_notes().epoch_before_fork = epoch_mark();
}

void after_fork_in_parent() {
  // This fork may have been made by a child handler, and parklot's own is then still to run.
  this_thread_notes().epoch_before_fork = 0;
  fork_marks().status.fetch_sub(ForkMarks::kOneFork, kRelease);
}

void after_fork_in_child() {
  repair_once(/*is_forking_thread=*/true);
  // In a new PID namespace the child may have its parent's id, and then repair_once() has done
  // nothing. So repair now, unless a repair has run since before_fork(): a second one would wipe
  // out the child's new threads.
  if (this_thread_notes().epoch_before_fork == epoch_mark()) {
    repair(/*is_forking_thread=*/true);
  }
}

PARKLOT_INTERNAL_AT_LOAD(watch_forks) {
  notice_fork();
  if (!zero_in_forked_children(&fork_marks())) {
    // Each copy of the library registers its own, since any of them may be unloaded.
    on_fork(before_fork, after_fork_in_parent, after_fork_in_child);
  } else if (is_in_program(reinterpret_cast<const void*>(&before_fork))) {
    // A program is never unloaded, so a handler is safe there. It has the child repaired at once:
    // by the thread that knows which Once it runs, and before a sandbox can forbid getpid.
    on_fork(nullptr, nullptr, [] { repair_once(/*is_forking_thread=*/true); });
  }
}

}  // namespace

void repair_if_forked() noexcept { repair_once(is_first_thread()); }

void repair_room(Atomic<std::uint32_t>& forks_seen, RoomRepair repair) noexcept {
  const std::uint32_t forks = fork_epoch() - 1;
  // Acquire: as in is_repaired().
  if (forks_seen.load(kAcquire) == forks) return;
  ForkHistory& history = lot_state().forks;
  const std::lock_guard guard(history.repair_lock);
  const std::uint32_t missed = forks - forks_seen.load(kRelaxed);
  if (missed == 0) return;
  repair(missed <= history.forks_by_forker.load(kRelaxed) ? history.forker.load(kRelaxed) : 0);
  // Release: whoever finds the room repaired sees the repair.
  forks_seen.store(forks, kRelease);
}

}  // namespace parklot::internal
