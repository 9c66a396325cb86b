#include "parklot/parking/internal/diagnostics/hooks/holders.h"

#include <atomic>
#include <cstdint>
#include <new>

#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_order.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {

void PARKLOT_INTERNAL_BUILD_KIND() {}

namespace {

// Records are only ever added, each by its own thread, to the list that its thread hashes to.
ThreadRecord& find_or_add_record(std::uintptr_t thread) {
  auto& lists = hook_state().thread_records;
  std::atomic<ThreadRecord*>& list = lists[hash_of_thread(thread) % lists.size()];
  // Acquire: pairs with the release below, so that we see each record's `thread` and `next`.
  for (ThreadRecord* record = list.load(kAcquire); record != nullptr; record = record->next) {
    if (record->thread == thread) return *record;
  }
  auto* record = new (map_zeroes(sizeof(ThreadRecord))) ThreadRecord;
  record->thread = thread;
  while (!list.compare_exchange_weak(record->next, record, kAcqRel, kAcquire)) {
  }
  return *record;
}

}  // namespace

OwnRecord::OwnRecord() noexcept : record_(&find_or_add_record(thread_pointer())) {
  // Acquire: pairs with the release in the destructor, by the thread that had the record before.
  const std::uint64_t last_user = record_->last_user.load(kAcquire);
  tsan::did_acquire(record_);
  if (last_user == user_) return;
  // The thread that forks has a new id in the child, where it is the first, and keeps its holds.
  if (is_first_thread()) return;
  record_->is_reporting_a_wait = false;
  record_->is_checking_order = false;
  record_->ordered.clear();
  record_->holder.hold_count = 0;
  record_->holder.has_overflowed = false;
  record_->holder.wanted = Key();
  record_->last_user.store(user_, kRelaxed);
}

OwnRecord::~OwnRecord() {
  tsan::will_release(record_);
  record_->last_user.store(user_, kRelease);
}

#ifdef PARKLOT_CHECKED

void add_hold(Key lock, HoldMode mode) noexcept {
  lock_order::note_taken(lock);
  Hold hold{lock, mode};
  hold.depth = capture_for_reports(hold.frames.data(), hold.frames.size());
  const OwnRecord own;
  HolderRecord& record = own->holder;
  ++record.locks_taken;
  if (record.hold_count < record.holds.size()) {
    record.holds[record.hold_count++] = hold;
  } else {
    record.has_overflowed = true;
  }
}

// Drops the reads of this thread that another thread has ended. That thread may not write our
// record, but it has taken the lock out of our lock_order::Holds, so the two lists differ.
void forget_passed_reads(ThreadRecord& own) noexcept {
  HolderRecord& record = own.holder;
  for (std::size_t i = record.hold_count; i-- != 0;) {
    bool is_held = record.holds[i].mode != HoldMode::kShared;
    for (std::size_t entry = 0; entry != own.ordered.end(); ++entry) {
      is_held |= own.ordered.at(entry) == record.holds[i].lock;
    }
    if (!is_held) record.holds[i] = record.holds[--record.hold_count];
  }
}

void set_wanted(Key lock) noexcept { OwnRecord()->holder.wanted = lock; }

bool may_have_hold(Key lock) noexcept {
  const OwnRecord own;
  const HolderRecord& record = own->holder;
  for (std::size_t i = 0; i < record.hold_count; ++i) {
    if (record.holds[i].lock == lock) return true;
  }
  return record.has_overflowed;
}

void remove_hold(Key lock, HoldMode mode) noexcept {
  lock_order::note_release(lock);
  const OwnRecord own;
  HolderRecord& record = own->holder;
  for (std::size_t i = record.hold_count; i-- != 0;) {
    if (record.holds[i].lock == lock && record.holds[i].mode == mode) {
      record.holds[i] = record.holds[--record.hold_count];
      return;
    }
  }
}

#endif  // PARKLOT_CHECKED

}  // namespace parklot::internal
