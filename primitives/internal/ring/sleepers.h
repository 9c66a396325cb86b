// How threads sleep on a ring that is empty or full, and how they are woken.
//
// A push or a pop should cost next to nothing extra while nobody sleeps, yet never miss a sleeper.
// Waiting threads belong to one of three sides: consumers, producers, and overwriters (the callers
// of push_overwrite). Each side has a flag here, and a queue in the lot.
//
//   a consumer that is about to sleep            a push
//     under the queue's lock:                      claim a cell, fill it, and finish the claim
//       set the consumers' flag                    if the consumers' flag is set:
//       look at the ring                             under the queue's lock, clear the flag and
//       if it is still empty, join the queue         pick one consumer to wake
//
// Both write and then look, in sequentially consistent order, so at least one sees the other. A
// sleeping producer and a pop do the same. What the sleeper learns from its look is an Outlook
// (parts.h).
//
// The duty. A wake clears the flag even if more threads sleep, so that further pushes stay cheap
// while the woken thread is on its way. Those pushes wake nobody. So the woken thread is told that
// others remain, and has a duty when its own operation ends, in whatever way: it sets the flag
// again, looks at the ring, and wakes the next sleeper if there may be work for it. Overwriters are
// all woken at once, so they have no duty.
//
// Open claims. In TurnRing only the claim is sequentially consistent, and finishing it is a plain
// store. A push that has claimed its cell before the sleeper set the flag may therefore miss the
// flag, while the sleeper misses the item. The sleeper can see that such a claim is open, as
// kInFlight. It then takes a HeatPin (heat.h) and looks again. While the ring's heat flag is hot,
// every operation finishes with a full barrier, and the pin's process-wide fence covers those that
// were already under way. With the pin it may sleep.
//
// A woken thread that finds its item or its room taken parks again, at the front. Nothing is handed
// over, so it may lose any number of times. close() and a stop request wake every sleeper of a
// side, and each looks again. A sleeper whose deadline passes just leaves, after doing any duty.
//
// A flag may be set with nobody there. The next operation then clears it.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_

#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/heat.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/mutex.h"

namespace parklot::internal {

class PARKLOT_INTERNAL_API RingSleepers {
 public:
  using Sides = std::uint8_t;
  static constexpr Sides kConsumers = 1;
  static constexpr Sides kProducers = 2;
  static constexpr Sides kOverwriters = 4;  // Woken by both pushes and pops.

  // One blocking operation.
  struct Task {
    Sides side;
    absl::FunctionRef<bool()> attempt;  // True if the operation is over, one way or the other.
    absl::FunctionRef<Outlook()> outlook;
    absl::FunctionRef<bool()> stop_requested;
  };

  // What one waiter remembers between its parks. Event loops and select() use it too.
  class PARKLOT_INTERNAL_API Sleeper {
   public:
    Sleeper(RingSleepers& sleepers, Sides side) noexcept : sleepers_(&sleepers), side_(side) {}

    [[nodiscard]] Key key() const noexcept { return sleepers_->key(side_); }
    // Before each park. Takes the pin if the last look called for one, which must not be done under
    // the queue's lock. Returns the park token.
    Token prepare() noexcept;
    // Under the queue's lock: whether to park.
    bool validate(absl::FunctionRef<Outlook()> outlook) noexcept;
    void on_wake(Token wake) noexcept;
    // When the operation is over, however it ended. Does the duty, if the waiter has it.
    void leave(absl::FunctionRef<Outlook()> outlook) noexcept;

   private:
    // Sets the side's flag, and then looks at the ring.
    Outlook announce(absl::FunctionRef<Outlook()> outlook) noexcept;

    RingSleepers* sleepers_;
    Sides side_;
    bool needs_pin_ = false;
    bool has_duty_ = false;
    std::optional<HeatPin> pin_;
  };

  [[nodiscard]] Key key(Sides side) const noexcept;

  void notify(Sides sides) noexcept {
    const Sides asleep = flags_.load(kSeqCst) & sides;
    if (asleep != 0) [[unlikely]] {
      wake(asleep);
    }
  }

  // Polls `task` for a moment, and returns whether it ended.
  //
  // Each poll takes a cache line from the other side and slows it down. So the thread first stays
  // away for `gap` nanoseconds, to let a batch of items or of free cells build up. `can_do(n)` says
  // whether n more operations could be done now. The gap doubles if a batch has built up, and
  // otherwise halves.
  static bool spin(const Task& task, Atomic<std::uintptr_t>& gap,
                   absl::FunctionRef<bool(std::size_t)> can_do) noexcept;

  // Sleeps and tries until `task` ends, is stopped, or reaches the deadline.
  void sleep(const Task& task, const Deadline& deadline) noexcept;

  // Polls and then sleeps, until `task` ends.
  void finish(const Task& task) noexcept;

  // Makes every sleeper of one side look again.
  void wake_all(Sides side) const noexcept;

  // A hint that is set before the ring is closed. The true mark is in the producers' cache line,
  // and this spares a polling consumer from reading that.
  void announce_closing() noexcept { flags_.fetch_or(kClosing, kRelaxed); }
  [[nodiscard]] bool may_be_closed() const noexcept {
    return (flags_.load(kRelaxed) & kClosing) != 0;
  }

  // Held by close(), and by push_overwrite() from removing the oldest item until it has claimed the
  // cell for its own. A close in between would leave an item removed and none pushed.
  Mutex eviction;

 private:
  static constexpr Sides kClosing = 8;

  void wake(Sides sides) noexcept;

  Atomic<Sides> flags_{0};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_
