// How the checked build finds a deadlock before it happens.
//
// A thread that holds one lock, and is about to wait without a deadline for another, adds a step
// from the first to the second to a graph (order_graph.h). A step that closes a cycle is reported.
// A try or a timed wait adds no step, since it cannot be stuck for good.
//
// It would rather miss a cycle than report a false one. So in two cases it forgets an address, with
// all its steps and every thread's hold on it:
//
// - A new lock has the address of an old one. known_bit.h tells them apart.
// - A thread unlocks a lock that it did not take. The thread that did was perhaps not holding it in
//   any real sense.
//
// It cannot know that a lock has been destroyed, since a lock has no destructor and its memory may
// be left as it was. So a cycle of three or more is reported only when each of its locks is known
// to have existed as the cycle closed: some thread held it then, or one has asked for it since. A
// lock that is destroyed while held still counts as held, until a new lock is used at its address.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_ORDER_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_ORDER_H_

#include <array>
#include <atomic>
#include <cstddef>

#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal::lock_order {

// The locks from which a thread's steps begin. Only that thread adds one, but any may take one out,
// so an entry never moves. Further holds go unchecked.
class Holds {
 public:
  void add(Key lock) noexcept;
  // Takes out one hold on the address, and returns whether there was any.
  bool remove(const void* lock) noexcept;
  void clear() noexcept;

  // Every entry from here on is empty.
  [[nodiscard]] std::size_t end() const noexcept { return end_.load(std::memory_order_relaxed); }
  // Null if the entry is empty. For any thread.
  [[nodiscard]] const void* address_at(std::size_t entry) const noexcept {
    return locks_[entry].load(std::memory_order_relaxed);
  }
  // Its address is null if the entry is empty. Only for the thread itself.
  [[nodiscard]] Key at(std::size_t entry) const noexcept {
    return {locks_[entry].load(std::memory_order_relaxed), kinds_[entry]};
  }

 private:
  std::atomic<std::size_t> end_{0};
  std::array<std::atomic<const void*>, 64> locks_{};
  std::array<KeyKind, 64> kinds_{};
};

// Call it before a wait for the lock that has no deadline.
PARKLOT_INTERNAL_API void check(Key lock) noexcept;

// Call these after taking a lock in any way, and before releasing it.
void note_taken(Key lock) noexcept;
void note_release(Key lock) noexcept;

}  // namespace parklot::internal::lock_order

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_ORDER_H_
