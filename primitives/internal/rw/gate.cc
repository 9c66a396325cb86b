// The gate of an RwLock: how threads wait for a writer or an upgrader. word.h has the overview.
//
// A thread that cannot get past the gate spins, and then parks. Readers have one queue, and writers
// and upgraders another, so that a wake never has to search past threads that it leaves asleep. The
// two have one address, and so one lock. Whoever leaves the gate does one of two things:
//
// - It opens the gate, and then wakes all the queued readers and the first writer or upgrader. They
//   compete with running threads. As in Mutex (see mutex.cc), opening clears kParked, and the woken
//   writer or upgrader is the designated waker, which must set it again if others remain.
// - If a waiter is starving and has set kHandOff, it hands the gate off instead. It picks the same
//   threads, but counts the readers in and sets the gate's bit on their behalf before it wakes
//   them. A writer admitted in this way waits only for that batch of readers. Readers and writers
//   then alternate, and neither starves.
//
// A waiter is starving once its patience has run out (../fairness/lock_wait.h). A reader that
// writers may be shutting out counts as starving from its first park: see is_urgent(). One whose
// deadline passes leaves its bits set, and the next thread to leave the gate clears them.
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/diagnostics/hooks/contention.h"
#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/waiting/releases.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/internal/fairness/lock_wait.h"
#include "parklot/primitives/internal/rw/nesting.h"
#include "parklot/primitives/internal/rw/word.h"

namespace parklot::internal {
namespace {

using Word = RwWord::Word;

// The bits that only a writer's wait for readers has.
constexpr Word kOfDraining = RwWord::kDraining | RwWord::kLetsPass;

// Chooses whom to wake: the first writer or upgrader if `gate_is_free`, and then every reader.
//
// There is one exception. With `writer_may_go_first`, readers of lower rank (see wait_queue.h) than
// a picked writer stay queued, and that writer wakes them when it leaves the gate. If they were
// admitted now, a real-time writer would have to wait until they got a CPU.
struct Admission {
  bool gate_is_free;
  bool writer_may_go_first = false;
  Priority writers_rank = 0;
  Word to_add = 0;  // What must be added to the word to admit the picked threads.
  // Starving waiters rejoin at the front, so only the first that stays in each queue is asked.
  bool starving_remain = false;

  FilterOp operator()(Token token, Priority rank) {
    const auto role = static_cast<RwWord::Role>(token & ~RwWord::kStarving);
    if (role == RwWord::kToRead ? rank < writers_rank : !std::exchange(gate_is_free, false)) {
      starving_remain |= (token & RwWord::kStarving) != 0;
      return FilterOp::kStop;
    }
    if (role == RwWord::kToRead) {
      to_add += RwWord::kReader;
      // Such a rank means that it has been passed too often. Those behind it have waited nearly
      // as long, so they go in too.
      if (rank > kDeadlinePriority) writers_rank = 0;
    } else if (role == RwWord::kToWrite) {
      to_add += RwWord::kWriter | RwWord::kDraining;
      if (writer_may_go_first) writers_rank = rank;
    } else {
      to_add += RwWord::kUpgrader;
    }
    return FilterOp::kUnpark;
  }
};

}  // namespace

bool RwWord::seems_inside() const noexcept { return nesting::depth_in(this) != 0; }

// One attempt, on a `word` that is open to `role`. Updates `word` if it fails.
bool RwWord::try_swap_in(Word& word, Role role, Word parked_bit) noexcept {
  const Word as_writer = (word & kRead) != 0 ? kWriter | kDraining : kWriter;
  Word next = role == kToRead ? with_counted_read(word)
                              : word | (role == kToWrite ? as_writer : kUpgrader) | parked_bit;
  if ((word & kCounted) == 0) next &= ~kAwaited;
  // Sequentially consistent for a writer, which looks at the slots next; an acquire for the rest.
  if (!word_.compare_exchange_strong(word, next, kSeqCst, kRelaxed)) return false;
  if ((word & kWriter) != 0) nesting::note_begun(this);
  return true;
}

bool RwWord::enter_if_open(Role role, Word parked_bit) noexcept {
  if (role == kToRead) forget_earlier_lock();
  for (Word word = peek(); is_open(word, role);) {
    if (try_swap_in(word, role, parked_bit)) return true;
  }
  return false;
}

bool RwWord::spin_to_enter(Role role, Word parked_bit, bool may_nap) noexcept {
  const auto take = [this, role, parked_bit] {
    Word word = peek();
    return is_open(word, role) && try_swap_in(word, role, parked_bit);
  };
  return spin_for_lock(this, take, {.may_nap = may_nap, .is_reader = role == kToRead});
}

// One thread's wait at the gate, for queue_for_lock(). The thread must hold a HeatPin.
class RwWord::Wait : public LockWait {
 public:
  Wait(RwWord& lock, Role role) noexcept
      : lock_(&lock), role_(role), is_urgent_(role == kToRead && (lock.peek() & kDraining) == 0) {}

  [[nodiscard]] Key queue() const noexcept { return queue_of(lock_, role_); }

  // For a writer or an upgrader that is the designated waker, each of the next three sets kParked
  // again. A reader that gets in need not, because the same wake has designated one of those too.
  bool try_take() noexcept { return lock_->enter_if_open(role_, parked_bit_); }
  bool spin() noexcept { return lock_->spin_to_enter(role_, parked_bit_, /*may_nap=*/false); }
  bool mark(bool is_starving) noexcept { return lock_->mark_if_shut(role_, is_starving); }

  bool on_wake(Token wake) noexcept {
    parked_bit_ = wake == kRetryAsWaker ? kParked : 0;
    return wake == kHandedOff;
  }

  // There are no offers here.
  [[nodiscard]] Token token(Token wish) const noexcept {
    return role_ | (wish != request::kWake ? kStarving : 0);
  }

  // A reader asks for a hand-off at once if writers may be shutting readers out. They are not if
  // this writer is waiting for readers. A hand-off would then do harm: it would count in sleeping
  // readers, the next writer would have to park until they had woken, more readers would park
  // behind it, and so on without end.
  [[nodiscard]] bool is_urgent() const noexcept { return is_urgent_; }

 private:
  RwWord* lock_;
  Role role_;
  bool is_urgent_;
  Word parked_bit_ = 0;
};

bool RwWord::enter(Role role, const Deadline& deadline) noexcept {
  if (role == kToRead) forget_earlier_lock();
  if (deadline.expired()) return try_enter(role);
  const events::Contention contention(key());
  const bool may_nap = deadline.is_never();
  if (spin_to_enter(role, 0, may_nap) || try_enter(role)) return true;
  const HeatPin pin(this);
  Wait wait(*this, role);
  const bool is_in = queue_for_lock(wait, deadline);
  if (may_nap) note_end_of_sleep();
  return is_in;
}

bool RwWord::mark_if_shut(Role role, bool starving) noexcept {
  for (Word word = peek(); !is_open(word, role);) {
    if (word_.compare_exchange_weak(word, word | kParked | (starving ? kHandOff : 0), kRelaxed,
                                    kRelaxed)) {
      return true;
    }
  }
  return false;
}

void RwWord::leave_gate(Word held, Word kept) noexcept {
  // A writer that becomes an upgrader keeps the gate, but readers may now enter. Nobody else would
  // wake those that are queued, so it admits them even if none has asked for a hand-off.
  const Word needs_queue = kept == kUpgrader ? kParked : kHandOff;
  Word word = peek();
  // Release: pairs with the acquire of the next holder.
  do {
    if ((word & held) == 0) fatal(kWrongMode);
    if ((word & needs_queue) != 0) {
      pass_gate(held, kept);
      return note_section(this);
    }
  } while (!word_.compare_exchange_weak(word, sum_of(word & ~(held | kOfDraining | kParked), kept),
                                        kRelease, kRelaxed));

  if ((word & kParked) != 0) {
    wake_at_gate(this);
    note_section(this);
  } else if (wants_report(this)) {
    note_uncontended_release(this);
  }
}

// The lock has been released and may have been destroyed, so `released` is only a key. If a new
// RwLock has that address by now, waiters of the new one are woken, and merely try again.
void RwWord::wake_at_gate(const RwWord* released) noexcept {
  Admission admission{.gate_is_free = true};
  lot::unpark_from_both(queue_of(released, kToWrite), queue_of(released, kToRead),
                        lot::borrow(admission),
                        [](bool more_waiters) { return more_waiters ? kRetryAsWaker : kRetry; });
}

void RwWord::pass_gate(Word held, Word kept) noexcept {
  Admission admission{.gate_is_free = kept != kUpgrader, .writer_may_go_first = kept == 0};
  const auto admit = [&](bool more_waiters) {
    const Word added = sum_of(admission.to_add, kept) + (more_waiters ? kParked : 0) +
                       (admission.starving_remain ? kHandOff : 0);
    const Word removed = held | kOfDraining | kParked | kHandOff;
    Word word = peek();
    // Sequentially consistent, because this may set kWriter for an admitted writer, which looks at
    // the slots next. For the other threads it is the release of our section.
    while (!word_.compare_exchange_weak(word, sum_of(word & ~removed, added), kSeqCst, kRelaxed)) {
    }
    return kHandedOff;
  };
  lot::unpark_from_both(key(), queue_of(this, kToRead), lot::borrow(admission), admit);
}

}  // namespace parklot::internal
