// The loop in which a thread sleeps until it has a lock. Mutex, RwLock, BitMutex and Semaphore all
// run it.
//
// A release normally frees the lock and wakes the front waiter, which then competes with running
// threads. That keeps the lock busy while the waiter gets a CPU. If the waiter loses, it spins and
// rejoins the queue at the front. It is "starving" once its patience has run out (patience.h), or
// as soon as it has lost if it knows that it waits alone. It then parks with a request for a
// "hand-off": the next release does not free the lock, but passes it to this waiter.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_FAIRNESS_LOCK_WAIT_H_
#define PARKLOT_PRIMITIVES_INTERNAL_FAIRNESS_LOCK_WAIT_H_

#include <optional>

#include "parklot/parking/deadline.h"
#include "parklot/parking/key.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/internal/fairness/patience.h"

namespace parklot::internal {

// Each lock derives a class from this one, which describes one thread's wait. It adds:
//
//   Key queue()                  The queue to join.
//   bool try_take()              Takes the lock if it is free.
//   bool mark(bool is_starving)  Under the queue's lock. Sets the bits that make the next release
//                                look in the queue, and returns true, unless the lock is free.
//   bool on_wake(Token wake)     Returns whether that wake has made the thread the holder.
//
// It may also replace these defaults.
struct LockWait {
  // The park token, for one of the values in patience.h.
  static Token token(Token wish) noexcept { return wish; }
  // Polls try_take() for a moment.
  static bool spin() noexcept { return false; }
  // Whether the thread is starving from its first park on.
  static bool is_urgent() noexcept { return false; }
  // Whether it is known that nobody else is parked.
  static bool is_alone() noexcept { return false; }
  // Under the queue's lock, as the thread leaves at its deadline.
  static void on_timeout(bool /*was_last*/) noexcept {}
  static const lot::SecondLook* second_look() noexcept { return nullptr; }
};

// Returns true with the lock, or false at the deadline. `wake` is for a thread that has just been
// woken from the lock's queue, to which somebody else had moved it.
//
// A woken thread always goes on to try_take() or mark(), even if its deadline has passed. Others
// may be relying on it, since a release wakes only one.
template <typename Wait>
bool queue_for_lock(Wait& wait, const Deadline& deadline, Sleeper* sleeper = nullptr,
                    std::optional<Token> wake = std::nullopt) noexcept {
  Patience patience;
  for (;;) {
    bool is_starving = wait.is_urgent();
    if (wake.has_value()) {
      if (wait.on_wake(*wake) || wait.try_take()) return true;
      is_starving = is_starving || patience.is_exhausted();
      if (!is_starving && wait.spin()) return true;
      // Patience exists only to keep a long queue from handing off at every release.
      is_starving = is_starving || wait.is_alone();
    }
    const auto mark_or_take = [&] {
      while (!wait.mark(is_starving)) {
        if (wait.try_take()) return false;
      }
      return true;
    };
    const auto timed_out = [&](const void*, bool was_last) { wait.on_timeout(was_last); };
    // A starving thread polls for its wake, since the lock will stand idle until it runs.
    const ParkOptions options{.deadline = deadline,
                              .token = wait.token(is_starving ? patience.demand() : request::kWake),
                              .at_front = wake.has_value(),
                              .spin = is_starving};
    const ParkResult result = lot::park(
        wait.queue(), mark_or_take, [] {}, timed_out, options, wait.second_look(), sleeper);
    // kInvalid means that the thread has taken the lock instead of sleeping.
    if (!result) return result.status == ParkStatus::kInvalid;
    wake = result.token;
  }
}

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_FAIRNESS_LOCK_WAIT_H_
