// How atomic_wait works.
//
// The atomic has no bit to spare, so the threads that are queued for it are counted in the
// process's table, under a hash of its address.
//
//   wait                                      notify, after a change
//     take a HeatPin                            if the heat flag is cold: return
//     under the queue's lock:                   if the count is zero: return
//       add one to the count                    under the queue's lock:
//       if the atomic has changed: undo that      take waiters out, and lower the count
//       else: join the queue
//
// Each side writes and then looks, so at least one sees the other, provided that the look cannot
// overtake the write. The user's change may be a relaxed store, which does not ensure that. While
// the flag is cold, the waiter's process-wide fence does (heat.h). While it is hot, the notifier
// reads the count by a read-modify-write operation.
//
// A notify that cannot get the queue's lock (deferred_wake.h) has every waiter woken that would see
// a change.
#include "parklot/primitives/atomic_wait.h"

#include <cstdint>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/deferred_wake.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/waiting/releases.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/internal/atomic_wait/counts.h"

namespace parklot::internal {
namespace {

using ChangeTest = absl::FunctionRef<bool()>;

Atomic<std::uint32_t>& count_of(const void* atomic) {
  return atomic_wait_counts()[hash_of_address(atomic, kAtomicWaitBits)];
}

// The room's repair. Until then a count may be too high, which costs a notify only time.
void forget_waiters(std::uintptr_t /*survivor*/) {
  for (auto& count : atomic_wait_counts()) {
    // Not a store, which would hide an earlier notifier's release from the next waiter.
    if (count.load(kRelaxed) != 0) count.exchange(0, kRelaxed);
  }
}

struct Waiting : lot::WakeTest {
  explicit Waiting(ChangeTest test) : WakeTest{take_if_changed}, has_changed(test) {}

  static FilterOp take_if_changed(WakeTest& self, const void* atomic,
                                  std::size_t& /*tally*/) noexcept {
    if (!static_cast<const Waiting&>(self).has_changed()) return FilterOp::kSkip;
    count_of(atomic).fetch_sub(1, kRelaxed);
    return FilterOp::kUnpark;
  }

  ChangeTest has_changed;
};

}  // namespace

bool await_change(const void* atomic, ChangeTest has_changed, WaitLimit& limit) noexcept {
  if (limit.is_reached()) return has_changed();
  if (lot::watch_for(has_changed, limit.deadline())) return true;
  notice_fork(table().atomic_wait, forget_waiters);
  const HeatPin pin(atomic);
  Atomic<std::uint32_t>& count = count_of(atomic);
  const auto validate = [&] {
    // Acquire: pairs with the release of a notifier that has found the count at zero. Release: see
    // lot::defer_wake().
    count.fetch_add(1, kAcqRel);
    if (!has_changed()) return true;
    count.fetch_sub(1, kRelaxed);
    return false;
  };
  const auto timed_out = [&](const void*, bool) { count.fetch_sub(1, kRelaxed); };
  Waiting self(has_changed);
  const ParkOptions options{.deadline = limit.deadline(), .token = self.token(), .spin = false};
  for (;;) {
    const ParkResult result = lot::park(
        Key(atomic, KeyKind::kAtomic), validate, [] {}, timed_out, options, nullptr,
        limit.sleeper());
    if (result.status == ParkStatus::kInvalid || has_changed()) return true;
    if (result.status == ParkStatus::kTimedOut) return false;
  }
}

void notify_of_change(const void* atomic, bool all) noexcept {
  Atomic<std::uint32_t>& count = count_of(atomic);
  if (count.fetch_add(0, kAcqRel) == 0) return note_uncontended_notify(atomic);
  // A real-time waiter may be first although it came after the change, and must not use up the one
  // wake. The atomic still exists if a thread is queued for it.
  bool has_enough = false;
  const auto pick = [&](Token token, Priority rank) {
    if (has_enough) return FilterOp::kStop;
    if (rank != 0 && !Waiting::of<Waiting>(token).has_changed()) return FilterOp::kSkip;
    has_enough = !all;
    return FilterOp::kUnpark;
  };
  const auto finish = [&count](UnparkResult result) {
    count.fetch_sub(narrow<std::uint32_t>(result.unparked), kRelaxed);
  };
  if (!lot::try_unpark(Key(atomic, KeyKind::kAtomic), pick, finish)) lot::defer_wake(atomic);
}

}  // namespace parklot::internal
