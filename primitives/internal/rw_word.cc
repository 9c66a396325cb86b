#include "parklot/primitives/internal/rw_word.h"

#include <bit>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/lock_events.h"
#include "parklot/parking/internal/patience.h"
#include "parklot/parking/internal/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {
namespace {

using Word = RwWord::Word;

// A park token is a Role, with this bit if the waiter has asked for a hand-over.
constexpr Token kOverdue = 4;

// What a woken thread is told.
enum Wake : Token {
  kRetry,
  kRetryWithDuty,  // Writers or upgraders are still parked.
  kAdmitted,       // The word has been changed on your behalf.
};

constexpr bool is_open(Word word, RwWord::Role role) {
  return (word & (role == RwWord::kToRead ? RwWord::kWriter : RwWord::kGate)) == 0;
}

constexpr Word claim_of(RwWord::Role role) {
  if (role == RwWord::kToRead) return RwWord::kReader;
  return role == RwWord::kToWrite ? RwWord::kWriter : RwWord::kUpgrader;
}

Word with_one_more_reader(Word word) {
  if (word / RwWord::kReader >= RwWord::kMaxReaders) fatal("an RwLock has too many readers");
  return word + RwWord::kReader;
}

// Picks every reader in the queue, and the first thread that wants the gate if that is to be had.
// No reader stays behind a thread that may keep the gate as an upgrader.
//
// With `writer_may_go_first`, readers stay behind a picked writer of higher rank, which will wake
// them when it leaves the gate. Admitted now, they would hold it up until they got a CPU.
struct Admission {
  bool gate_is_free;
  bool writer_may_go_first = false;
  Priority writers_rank = 0;
  Word claims = 0;
  bool overdue_remain = false;

  FilterOp operator()(Token token, Priority rank) {
    const auto role = static_cast<RwWord::Role>(token & kRwRoleMask);
    if (role == RwWord::kToRead ? rank < writers_rank : !std::exchange(gate_is_free, false)) {
      overdue_remain |= (token & kOverdue) != 0;
      return FilterOp::kSkip;
    }
    if (role == RwWord::kToWrite && writer_may_go_first) writers_rank = rank;
    claims += claim_of(role);
    return FilterOp::kUnpark;
  }
};

}  // namespace

template <typename Visit>
bool RwWord::all_slots(Word word, Visit visit) const noexcept {
  for (Word groups = (word & kGroups) >> kFirstGroup; groups != 0; groups &= groups - 1) {
    const auto group = static_cast<std::uint32_t>(std::countr_zero(groups));
    for (std::uint32_t row = group; row < kReaderRows; row += kGroupBits) {
      if (!visit(SlotRef(row, this))) return false;
    }
  }
  return true;
}

// ---- Reading

bool RwWord::read_in_transaction() noexcept {
  const std::uintptr_t self = thread_pointer();
  const std::uint32_t row = reader_row_of(self);
  // Reading the word makes any writer abort us. The slot, which no other thread will ever see, lets
  // this thread's own calls find the read as they would find any other.
  return begin_elision([&] {
    return may_elide(word_.load(kAcquire), row) &&
           SlotRef(row, this).try_claim_in_transaction(self | kReadInTransaction);
  });
}

// A forked child may have made this lock anew, at the address of one that the parent was reading. A
// true read by slot keeps its group's bit set, so while the bit is clear, an inherited slot that
// names this address is the old lock's. This must come before the calling thread sets its group's
// bit, or looks for a slot of its own.
void RwWord::forget_earlier_lock() const noexcept {
  notice_fork();
  if (!process_state().forks.has_inherited_reads.load(kRelaxed)) [[likely]] {
    return;
  }
  // Acquire: if another thread has set the bit, we also see that it has freed the slots.
  all_slots(group_of(reader_row_of(thread_pointer())) & ~word_.load(kAcquire), [](SlotRef slot) {
    slot.release_if_inherited();
    return true;
  });
}

// Out of line, so that read() stays small enough to be inlined.
void RwWord::give_back_slot() noexcept {
  SlotRef(reader_row_of(thread_pointer()), this).give_back();
}

void RwWord::read_counted() noexcept {
  forget_earlier_lock();
  Word word = peek();
  if (!is_open(word, kToRead) || !try_swap_in(word, kToRead, 0)) enter(kToRead, Deadline::never());
}

void RwWord::end_read_slow() noexcept {
  forget_earlier_lock();
  const std::uintptr_t self = thread_pointer();
  const SlotRef slot(reader_row_of(self), this);
  // An ordinary read by slot comes here if it was inherited, ends while a fork is under way, or
  // was begun through another library.
  if (slot.is_held_by(self) || slot.is_held_by(self | kInheritedRead)) return slot.release();
  if (slot.is_held_by(self | kReadInTransaction)) {
    slot.release_in_transaction();
    tsan::will_commit(&word_);
    end_elision();
    return;
  }
  const Key drain_key(this, KeyKind::kRwLockDrain);
  // Release: pairs with the acquire of the next writer, whose writes must follow our reads.
  const Word before = word_.fetch_sub(kReader, kRelease);
  if ((before & kCount) == 0) fatal("unlock_shared of an RwLock that this thread does not hold");
  if ((before & (kCount | kDraining)) == (kReader | kDraining)) unpark_one(drain_key);
}

bool RwWord::has_own_slot() const noexcept {
  forget_earlier_lock();
  const std::uintptr_t self = thread_pointer();
  const SlotRef slot(reader_row_of(self), this);
  return slot.is_held_by(self) || slot.is_held_by(self | kReadInTransaction) ||
         slot.is_held_by(self | kInheritedRead);
}

bool RwWord::try_read_again() noexcept {
  // A writer cannot be past its drain while we hold a slot, and it reads the count after the slots.
  const bool has_slot = has_own_slot();
  Word word = peek();
  while (has_slot || (word & kCount) != 0 || is_open(word, kToRead)) {
    if (word_.compare_exchange_weak(word, with_one_more_reader(word), kAcquire, kRelaxed)) {
      return true;
    }
  }
  return false;
}

// ---- The gate

// One attempt, on a `word` that is open to `role`. Updates `word` if it fails.
bool RwWord::try_swap_in(Word& word, Role role, Word duty) noexcept {
  const Word next = role == kToRead
                        ? with_one_more_reader(word) | group_of(reader_row_of(thread_pointer()))
                        : word | claim_of(role) | duty;
  // Sequentially consistent for a writer, which looks at the slots next; an acquire for the rest.
  return word_.compare_exchange_strong(word, next, kSeqCst, kRelaxed);
}

bool RwWord::enter_if_open(Role role, Word duty) noexcept {
  if (role == kToRead) forget_earlier_lock();
  for (Word word = peek(); is_open(word, role);) {
    if (try_swap_in(word, role, duty)) return true;
  }
  return false;
}

bool RwWord::spin_to_enter(Role role, Word duty) noexcept {
  for (LockSpin spin(this); spin.pause();) {
    Word word = peek();
    if (is_open(word, role) && try_swap_in(word, role, duty)) {
      spin.won();
      return true;
    }
    // A parked thread has already found that spinning does not pay.
    if (!is_open(word, role) && (word & (kParked | kDraining)) != 0) break;
  }
  return false;
}

bool RwWord::enter(Role role, const Deadline& deadline) noexcept {
  if (deadline.expired()) return try_enter(role);
  const events::Contention contention(key());
  return spin_to_enter(role, 0) || try_enter(role) || queue_at_gate(role, deadline);
}

bool RwWord::queue_at_gate(Role role, const Deadline& deadline) noexcept {
  const HeatPin pin(this);
  Patience patience;
  Word duty = 0;
  // A reader asks for a hand-over at once. But not behind a writer that is itself waiting for
  // readers who are not running: admitting more sleepers would turn that into a convoy.
  bool overdue = role == kToRead && (peek() & kDraining) == 0;
  const auto enter_or_mark = [&] {
    for (Word word = peek();;) {
      if (is_open(word, role)) {
        if (try_swap_in(word, role, duty)) return false;
      } else if (word_.compare_exchange_weak(word, word | kParked | (overdue ? kHandOver : 0),
                                             kRelaxed, kRelaxed)) {
        return true;
      }
    }
  };
  const auto timed_out = [this](const void*, bool was_last) {
    if (was_last) word_.fetch_and(~(kParked | kHandOver), kRelaxed);
  };

  for (bool was_woken = false;; was_woken = true) {
    const ParkResult result = park(gate_key(this), enter_or_mark, [] {}, timed_out,
                                   {.deadline = deadline,
                                    .token = role | (overdue ? kOverdue : 0),
                                    .at_front = was_woken,
                                    .spin = overdue});
    if (!result) return result.status == ParkStatus::kInvalid;
    if (result.token == kAdmitted) return true;
    // The duty is done by taking the gate with kParked, or by parking again. So a thread whose
    // deadline has passed still goes through park() once more. Readers ignore it.
    duty = result.token == kRetryWithDuty ? kParked : 0;
    if (enter_if_open(role, duty)) return true;
    overdue = overdue || patience.is_exhausted();
    if (!overdue && spin_to_enter(role, duty)) return true;
  }
}

void RwWord::leave_gate(Word held, Word kept) noexcept {
  // While the gate stays shut, nobody else would wake the readers.
  const Word needs_queue = kept == kUpgrader ? kParked : kHandOver;
  Word word = peek();
  // Release: pairs with the acquire of the next holder.
  do {
    if ((word & held & kGate) == 0) fatal("unlock of an RwLock that is not held in that mode");
    if ((word & needs_queue) != 0) {
      pass_gate(held, kept);
      return;
    }
  } while (
      !word_.compare_exchange_weak(word, (word & ~(held | kParked)) + kept, kRelease, kRelaxed));

  if ((word & kParked) != 0) {
    wake_at_gate(this);
  } else {
    note_quiet_release(this);
  }
}

// The lock may be free, and even freed. A wake that reaches a later lock at this address only makes
// its waiters retry.
void RwWord::wake_at_gate(const RwWord* released) noexcept {
  Admission admission{.gate_is_free = true};
  lot::unpark_by_rank(gate_key(released), lot::borrow(admission), [](UnparkResult result) {
    return result.more_waiters ? kRetryWithDuty : kRetry;
  });
}

// The readers go first, and a writer that gets the gate with them waits only for that one batch. So
// the two sides alternate, and neither can starve the other.
void RwWord::pass_gate(Word held, Word kept) noexcept {
  Admission admission{.gate_is_free = kept != kUpgrader, .writer_may_go_first = kept == 0};
  lot::unpark_by_rank(gate_key(this), lot::borrow(admission), [&](UnparkResult result) {
    const Word added = kept + admission.claims + (result.more_waiters ? kParked : 0) +
                       (admission.overdue_remain ? kHandOver : 0);
    Word word = peek();
    // Sequentially consistent on behalf of an admitted writer; a release for the rest.
    while (!word_.compare_exchange_weak(word, (word & ~(held | kParked | kHandOver)) + added,
                                        kSeqCst, kRelaxed)) {
    }
    return kAdmitted;
  });
}

// ---- Writing

bool RwWord::has_readers() const noexcept {
  notice_fork();
  // The count last, since a recursive reader can move from a slot to the count, but not back.
  return !all_slots(peek(), [](SlotRef slot) { return !slot.has_reader(); }) ||
         (word_.load(kAcquire) & kCount) != 0;
}

// Other threads' slots prove nothing: a reader that is about to turn back holds one for a moment.
bool RwWord::is_written() const noexcept {
  return (peek() & (kWriter | kCount)) == kWriter && !has_own_slot();
}

bool RwWord::drain(const Deadline& deadline) noexcept {
  if (!has_readers()) return true;
  const events::Contention contention(key());
  return all_slots(peek(), [&](SlotRef slot) { return slot.await_no_reader(deadline); }) &&
         ((word_.load(kAcquire) & kCount) == 0 || drain_count(deadline));
}

bool RwWord::drain_count(const Deadline& deadline) noexcept {
  // Acquire: pairs with the release of each counted reader.
  const auto drained = [this] { return (word_.load(kAcquire) & kCount) == 0; };
  if (spin_until(drained, deadline)) return true;
  const auto mark = [this] { return (word_.fetch_or(kDraining, kRelaxed) & kCount) != 0; };
  bool in_time = true;
  while (in_time && !drained()) {
    const ParkResult result =
        park(Key(this, KeyKind::kRwLockDrain), mark, {.deadline = deadline, .spin = false});
    in_time = result.status != ParkStatus::kTimedOut;
  }
  word_.fetch_and(~kDraining, kRelaxed);
  return in_time;
}

// The try forms look before they shut the gate, so that one that must fail disturbs nobody.

bool RwWord::try_write() noexcept {
  if (has_readers() || !try_enter(kToWrite)) return false;
  if (!has_readers()) return true;
  leave_gate(kWriter, 0);
  return false;
}

bool RwWord::write_until(const Deadline& deadline) noexcept {
  if (deadline.expired()) return false;
  Word word = peek();
  const bool at_once = is_open(word, kToWrite) && try_swap_in(word, kToWrite, 0);
  if (!at_once && !enter(kToWrite, deadline)) return false;
  if (drain(deadline)) return true;
  leave_gate(kWriter, 0);
  return false;
}

bool RwWord::try_upgrade() noexcept {
  return !has_readers() && upgrade(Deadline::after(std::chrono::seconds(0)));
}

bool RwWord::upgrade_until(const Deadline& deadline) noexcept {
  return !deadline.expired() && upgrade(deadline);
}

bool RwWord::upgrade(const Deadline& deadline) noexcept {
  if ((word_.fetch_sub(kUpgrader - kWriter, kSeqCst) & kUpgrader) == 0) {
    fatal("upgrade of an RwLock that is not held in upgrade mode");
  }
  if (drain(deadline)) return true;
  leave_gate(kWriter, kUpgrader);
  return false;
}

}  // namespace parklot::internal
