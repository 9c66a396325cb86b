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
// sleeping producer and a pop do the same. What the sleeper learns from its look is a Readiness
// (parts.h).
//
// The designated waker. A wake clears the flag even if more threads sleep, so that further pushes
// stay cheap while the woken thread is on its way. Those pushes wake nobody. So the woken thread is
// told that others remain, which makes it their designated waker. When its own operation ends, in
// whatever way, it sets the flag again, looks at the ring, and wakes the next sleeper if there may
// be work for it.
//
// Open claims. In SequenceRing only the claim is sequentially consistent, and finishing it is a
// plain store. A push that has claimed its cell before the sleeper set the flag may therefore miss
// the flag, while the sleeper misses the item. The sleeper can see that such a claim is open, as
// kInFlight. It then takes a HeatPin (heat.h) and looks again. While the ring's heat flag is hot,
// every operation finishes with a full barrier, and the pin's process-wide fence covers those that
// were already under way. With the pin it may sleep.
//
// Reservations. A woken thread may find that a running one has taken its item, or its free cell. It
// has then lost a race, and parks again at the front. When its patience runs out (patience.h), or
// at once if it was the only sleeper, it is starving, and sets its side's "reserved" bit as it
// parks. While that bit is set, the last item (or free cell) is only for waiters that have been
// woken. Other threads go on as long as there are two, so a busy ring does not stand idle while the
// waiter wakes, and otherwise they queue behind it.
//
// A blocked thread takes what it has reserved, even if its wait is just ending. A select or an
// asynchronous wait may not: it may choose another case, or its loop may not run. So these set a
// second, "tentative" bit instead, which holds back only calls that may wait. Otherwise a thread
// that empties the ring with try_pop() could leave an item behind that nobody takes.
//
// Threads may thus sleep although the ring has something for them. So a waiter that has set a bit
// clears it when it leaves, however it leaves, and then always acts as the designated waker. If
// another waiter is starving too, that one sets the bit again after its next lost race. The bit
// counts for nothing once the ring is closing, nor in a forked child, which does not have the
// waiter.
//
// close() wakes every sleeper, and each looks again. A sleeper whose deadline passes, or that is
// asked to stop (wait_limit.h), just leaves, but first does its part if it is the designated waker.
//
// A flag may be set with nobody there. The next operation then clears it.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_

#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/fairness/patience.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/mutex.h"

namespace parklot::internal {

// A Mutex at which nobody naps, since a ring's try and timed forms take it too.
class RingMutex : public Mutex {
 public:
  void lock() noexcept PARKLOT_ACQUIRE() {
    events::before_lock(key(this));
    if (!acquire()) lock_slow(Deadline::never());
    events::after_lock(key(this));
  }
};

class PARKLOT_INTERNAL_API RingSleepers {
 public:
  using Sides = std::uint8_t;
  static constexpr Sides kConsumers = 1;
  static constexpr Sides kProducers = 2;
  static constexpr Sides kOverwriters = 4;  // Woken by both pushes and pops.

  // A waiter's look at the ring. It is told whether the waiter must leave the last item or cell.
  using Look = absl::FunctionRef<Readiness(bool leaves_one)>;

  // One blocking operation.
  struct Task {
    Sides side;
    absl::FunctionRef<bool(Caller)>
        attempt;  // True if the operation is over, one way or the other.
    Look readiness;
  };

  // Whether a waiter is sure to take what it reserves.
  enum class Reserves : bool { kFirmly, kTentatively };

  // What one waiter remembers between its parks. Event loops and select() use it too.
  class PARKLOT_INTERNAL_API Wait {
   public:
    Wait(RingSleepers& sleepers, Sides side, Reserves how) noexcept
        : sleepers_(&sleepers),
          side_(side),
          reserved_bit_(how == Reserves::kFirmly ? firm(side) : tentative(side)) {}

    [[nodiscard]] Key key() const noexcept { return sleepers_->key(side_); }
    // As whom the waiter makes its next attempt.
    [[nodiscard]] Caller caller() const noexcept { return caller_; }
    // Makes its attempts those of a try form.
    void only_try() noexcept { caller_ = Caller::kTrying; }
    // Before each park. Takes the pin if the last look called for one, which must not be done under
    // the queue's lock. Returns the park token.
    Token prepare() noexcept;
    // Under the queue's lock: whether to park.
    bool validate(Look readiness) noexcept;
    void on_wake(Token wake) noexcept;
    // Clears the reserved bit if this waiter has set it, and returns whether it had.
    bool drop_reservation() noexcept;
    // When the operation is over, however it ended. A designated waker sees to the other sleepers
    // here.
    void leave(Look readiness) noexcept;

   private:
    // Sets the side's flag, and then looks at the ring.
    Readiness announce(Look readiness) noexcept;

    RingSleepers* sleepers_;
    Sides side_;
    Sides reserved_bit_;
    Caller caller_ = Caller::kOrdinary;
    bool needs_pin_ = false;
    bool is_designated_ = false;
    bool was_woken_ = false;  // It has been woken since its last prepare().
    bool is_starving_ = false;
    bool has_reserved_ = false;
    Patience patience_;
    std::optional<HeatPin> pin_;
  };

  [[nodiscard]] Key key(Sides side) const noexcept;

  void notify(Sides sides) noexcept {
    const Sides asleep = flags_.load(kSeqCst) & sides;
    if (asleep != 0) [[unlikely]] {
      wake_each(asleep);
    }
  }

  // Whether `caller` must leave the last item, or the last free cell, to a waiter of `side`.
  [[nodiscard]] bool must_leave_one(Sides side, Caller caller) const noexcept {
    const Sides binding = caller == Caller::kTrying ? firm(side) : reserved(side);
    // Relaxed: a late sight of the bit costs the waiter one more lost race. Before a thread sleeps
    // on account of it, announce() has brought it up to date.
    if (caller == Caller::kEntitled || (flags_.load(kRelaxed) & binding) == 0) [[likely]] {
      return false;
    }
    return reservations_count();
  }

  // Polls `task` for a moment, and returns whether it ended.
  //
  // Each poll takes a cache line from the other side and slows it down. So the thread first stays
  // away for `gap` nanoseconds, to let a batch of items or of free cells build up. `can_do(n)` says
  // whether n more operations could be done now. The gap doubles if a batch has built up, and
  // otherwise halves.
  static bool spin(const Task& task, Atomic<std::uintptr_t>& gap,
                   absl::FunctionRef<bool(std::size_t)> can_do) noexcept;

  // Sleeps and tries until `task` ends or reaches the limit.
  void sleep(const Task& task, WaitLimit& limit) noexcept;

  // Polls and then sleeps, until `task` ends.
  void finish(const Task& task) noexcept;

  // Makes every sleeper of one side look again.
  void wake_all(Sides side) const noexcept;

  // Called under the mutex, just before the ring is closed. The true mark is in the producers'
  // cache line, and this spares a polling consumer from reading that. Both are sequentially
  // consistent: a thread that sees this and then the mark knows that the mark is not left from a
  // freeze.
  void announce_closing() noexcept { flags_.fetch_or(kClosing, kSeqCst); }
  [[nodiscard]] bool is_closing() const noexcept { return (flags_.load(kSeqCst) & kClosing) != 0; }

  // For an operation that has found the ring's heat flag hot. Enough of them cool it.
  void note_hot_finish() const noexcept;

  // Returns once the mutex has been free.
  void outwait_mutex() noexcept;

  // The ring's mutex, which ordinary pushes and pops do not take. It is held:
  //
  // - by close();
  // - by push_overwrite(), from removing the oldest item until it has claimed the cell for its own,
  //   since a close in between would leave an item removed and none pushed;
  // - by a push or a pop that may throw (core.h).
  RingMutex mutex;

 private:
  static constexpr Sides kClosing = 8;
  static constexpr Sides firm(Sides sides) noexcept { return static_cast<Sides>(sides << 4); }
  static constexpr Sides tentative(Sides sides) noexcept { return static_cast<Sides>(sides << 6); }
  static constexpr Sides reserved(Sides sides) noexcept { return firm(sides) | tentative(sides); }

  void wake(Sides side) noexcept;
  void wake_each(Sides sides) noexcept;
  void reserve(Sides bit) noexcept;
  [[nodiscard]] bool reservations_count() const noexcept;

  // Bits 0 to 2   A side's flag: the next operation that helps that side must wake a sleeper.
  // Bit 3         kClosing. It is never cleared.
  // Bits 4 and 5  The firm reserved bits of the consumers and of the producers.
  // Bits 6 and 7  Their tentative reserved bits.
  Atomic<Sides> flags_{0};
  // The low bits of fork_epoch() at the last reservation, which differ in a forked child.
  Atomic<std::uint8_t> fork_epoch_{0};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_
