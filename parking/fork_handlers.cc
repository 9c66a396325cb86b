#include "parklot/parking/fork_handlers.h"

#include <cstdint>

#include "parklot/parking/parking_lot.h"
#include "parklot/parking/process_state.h"
#include "parklot/platform/os.h"
#include "parklot/platform/process_block.h"
#include "parklot/platform/seam.h"

namespace parklot::internal {
namespace {

// The count comes first and the slot goes second. A writer looks at them in the other order, so it
// cannot miss both.
void count_own_reads() {
  for (ReaderRow& row : process_state().readers) {
    for (ReaderSlot& slot : row.slots) {
      if (slot.owner.load(kRelaxed) != thread_pointer()) continue;
      // This thread holds a read of the lock, so it has not been freed.
      auto* word =
          reinterpret_cast<Atomic<std::uintptr_t>*>(lock_in_slot(slot.lock.load(kRelaxed)));
      word->fetch_add(kOneCountedRead, kRelaxed);
      slot.owner.store(0, kRelaxed);
      // Release: pairs with the acquire of a writer, which then sees the count.
      if ((slot.lock.exchange(0, kRelease) & kAwaitedSlot) != 0) {
        unpark_all(Key(&slot.lock, KeyKind::kReaderSlot));
      }
    }
  }
}

void before_fork() {
  // This may be a child that forks again before it has been repaired.
  notice_fork();
  auto& forks = process_state().forks;
  // Release: whoever finds its own id here also sees the last repair.
  forks.process_id.store(this_process_id(), kRelease);
  // Release: whoever sees the count also sees the id, and so knows that it is in the parent.
  forks.under_way.fetch_add(1, kRelease);
  count_own_reads();
  this_thread_hints().awaited_repair = forks.repairs.load(kRelaxed) + 1;
}

void after_fork_in_parent() { process_state().forks.under_way.fetch_sub(1, kRelease); }

void after_fork_in_child() {
  repair_if_forked();
  // A child in a new PID namespace may have its parent's id, and then nobody else can tell that it
  // is one. But a second repair would wipe out threads that have started since the first.
  const std::uint32_t repairs = process_state().forks.repairs.load(kRelaxed);
  if (this_thread_hints().awaited_repair == repairs + 1) repair_table();
}

}  // namespace

// A library may be unloaded, and its handlers with it, so each copy needs its own. But glibc cannot
// safely unload a library's handlers while another thread forks, so a library leaves the job to the
// program where it can. It makes one registration at most, for the same reason.
void watch_forks() noexcept {
  auto& forks = process_state().forks;
  std::uint32_t unknown = 0;
  forks.process_id.compare_exchange_strong(unknown, this_process_id(), kRelaxed, kRelaxed);
  const Residence home = residence_of(reinterpret_cast<const void*>(&before_fork));
  if (home == Residence::kLibrary && forks.program_has_handlers.load(kRelaxed)) return;
  on_fork(before_fork, after_fork_in_parent, after_fork_in_child);
  if (home == Residence::kProgram) forks.program_has_handlers.store(true, kRelaxed);
}

}  // namespace parklot::internal
