// How RwLock works, on its one word. rw_lock.h is the interface.
//
// Reading (reading.cc). A read is recorded in one of two places. A lone reader adds one to the
// count in the word. If readers on several cores all did that, they would fight over its cache
// line. So once two reads have overlapped, a reader instead writes the lock's address into a slot
// of a process-wide table (readers/slots.h), and only loads the word. A record does not say whose
// read it is. The readers are simply the count plus the slots, and ending a read removes any one
// record. That is why a read may end on any thread.
//
// The gate (gate.cc). Writers and upgraders exclude each other by two bits that work like a Mutex.
// A writer's bit also keeps new readers out, and an upgrader's does not.
//
// Draining (draining.cc). A writer that has the gate must still wait for the readers inside:
//
//   read by slot                            write
//     claim the slot                          take the gate, with kDraining
//     load the word                           wait until no slot names this lock
//     if it has kWriter:                      wait until the count is zero
//       end the read, and wait                clear kDraining
//
// Reader and writer each write and then look, in sequentially consistent order, so at least one
// sees the other.
//
// A writer's unlock is a plain store while the lock's heat flag is cold: see heat.h. Once a release
// has let another thread in, the lock may be freed, so a wake that follows uses its address only as
// a key.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RW_WORD_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RW_WORD_H_

#include <bit>
#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/hardware_elision.h"
#include "parklot/parking/internal/diagnostics/hooks/known_bit.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/readers/slots.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

class RwLockSteps;

// The fields of the word, from the low bits up:
//
//   kWriter    A writer has the gate. It holds the lock unless kDraining is set too.
//   kUpgrader  An upgrader has the gate. Readers come and go.
//   kParked    Threads may be queued at the gate. Set only with one of the two bits above. If it is
//              clear while writers or upgraders are queued, there is a designated waker.
//   kHandOff   With kParked: the gate must be handed off, not opened.
//   kDraining  With kWriter: there may still be readers inside.
//   known      For the checked build: see parking/internal/diagnostics/hooks/known_bit.h.
//   kLetsPass  With kDraining: for now, new readers may join those inside, if there are any.
//   kAwaited   The reader that brings the count to zero must wake the writer. If the writer gives
//              up, it stays set until a thread enters with no count.
//   kSweeping  A thread is moving the reads in slots to the count.
//   groups     A bit for each group of rows of slots that may have reads of this lock.
//   count      The number of counted reads. It may be negative before and during a sweep.
class PARKLOT_INTERNAL_API RwWord {
 public:
  using Word = std::uintptr_t;

  static constexpr Word kWriter = 1;
  static constexpr Word kUpgrader = 2;
  static constexpr Word kParked = 4;
  static constexpr Word kHandOff = 8;
  static constexpr Word kDraining = 16;
  static_assert(kKnownInWord == 32);
  static constexpr Word kLetsPass = 64;
  static constexpr Word kAwaited = 128;
  static constexpr Word kSweeping = 256;
  static constexpr unsigned kFirstGroup = 9;
#ifdef PARKLOT_INTERNAL_GROUP_BITS
  // For the model checker, which has too few rows to fill a group.
  static constexpr unsigned kGroupBits = PARKLOT_INTERNAL_GROUP_BITS;
#else
  static constexpr unsigned kGroupBits = sizeof(Word) >= 8 ? 16 : 4;
#endif
  static constexpr Word kReader = Word{1} << (kFirstGroup + kGroupBits);
  static constexpr Word kGroups = kReader - (Word{1} << kFirstGroup);
  static constexpr Word kCount = ~(kReader - 1);
  static constexpr Word kNegative = ~(~Word{0} >> 1);
  static constexpr Word kMaxReaders = kCount / kReader / 2;
  static constexpr Word kGate = kWriter | kUpgrader;
  // If any of these is set, a reader is inside or may be.
  static constexpr Word kCounted = kCount | kSweeping;
  static constexpr Word kRead = kCounted | kGroups;

  // What a thread comes for. Its park token is that, with kStarving if it has asked for a hand-off.
  enum Role : std::uintptr_t { kToRead, kToUpgrade, kToWrite };
  static constexpr std::uintptr_t kStarving = 4;

  static constexpr const char* kWrongMode = "unlock of an RwLock that is not held in that mode";

  // The lock's name for the diagnostics, and the queue of its writers and upgraders.
  [[nodiscard]] Key key() const noexcept { return queue_of(this, kToWrite); }
  [[nodiscard]] Word peek() const noexcept { return word_.load(kRelaxed); }

  static constexpr bool is_written(Word word) noexcept {
    return (word & (kWriter | kDraining)) == kWriter;
  }

  // ---- Reading

  // Both look before they write, so that readers by slot leave the word's cache line shared.

  void read() noexcept {
    if (!try_read_alone()) [[unlikely]] {
      read_beside_others();
    }
  }

  void end_read() noexcept {
    if ((peek() & kGroups) != 0) [[unlikely]] {
      return end_read_beside_others();
    }
    end_counted_read();
  }

  // These never wait. They count the read, and never claim a slot. If they did, a try_lock_shared()
  // and a try_lock() could each see the other, and both fail on a lock that nobody holds. The
  // second joins any readers inside, even past a waiting writer.
  bool try_read() noexcept { return try_read_alone() || try_enter(kToRead); }
  bool try_read_again() noexcept;

  // Whether any thread is inside, by count or by slot.
  [[nodiscard]] bool has_readers() const noexcept;

  // ---- The gate

  // These get past the gate. For kToWrite, the caller must still drain().
  bool try_enter(Role role) noexcept { return enter_if_open(role, 0); }
  bool enter(Role role, const Deadline& deadline) noexcept;

  // Clears `held`, which is kWriter or kUpgrader. In the same step it takes `kept`, which is zero,
  // or for a downgrade kReader or kUpgrader.
  void leave_gate(Word held, Word kept) noexcept;

  // The same, but the queued threads get the lock before anyone else can.
  void pass_gate(Word held, Word kept) noexcept;

  // ---- Writing

  void write() noexcept {
    Word free = known_bit_of(word_);
    // Acquire: pairs with the releases of the last writer and of the readers since.
    if (!word_.compare_exchange_strong(free, free | kWriter, kAcquire, kRelaxed)) write_slow();
  }

  // The timed forms follow a failed try, and do nothing once the deadline has passed.
  bool try_write() noexcept;
  bool write_until(const Deadline& deadline) noexcept;
  bool try_upgrade() noexcept;
  bool upgrade_until(const Deadline& deadline) noexcept;

  void end_write() noexcept {
    release_by_store(word_, known_bit_of(word_), [this](bool has_stored) {
      has_stored ? wake_at_gate(this) : leave_gate(kWriter, 0);
    });
  }

  // The phases of one writer's long wait for readers. See draining.cc.
  class PARKLOT_INTERNAL_API Phases {
   public:
    // Begins the next phase if it is due. Returns how soon to call again, or zero for never.
    Nanos advance(RwWord& lock) noexcept;
    [[nodiscard]] bool is_open() const noexcept { return begun_ % kPerRound == kOpen; }

   private:
    // Each phase of a round, as the number of phases that have begun by then. The third is 0.
    static constexpr unsigned kShut = 1;
    static constexpr unsigned kOpen = 2;
    static constexpr unsigned kPerRound = 3;

    unsigned begun_ = 0;
    Nanos began_at_ = 0;  // Of the first phase.
    Nanos ends_at_ = 0;   // Of the present one.
    Nanos called_at_ = 0;
  };

 private:
  friend class RwLockSteps;

  // What a woken thread is told.
  enum Wake : std::uintptr_t {
    kRetry,
    kRetryAsWaker,  // Writers or upgraders are still parked.
    kHandedOff,     // The word has been changed on your behalf.
  };

  // Whether a reader could safely join others for which a writer is waiting.
  static constexpr bool is_passable(Word word) noexcept {
    return (word & kDraining) != 0 && (word & kRead) != 0;
  }

  [[nodiscard]] bool is_open(Word word, Role role) const noexcept {
    if (role != kToRead) return (word & kGate) == 0;
    return (word & kWriter) == 0 ||
           (is_passable(word) && ((word & kLetsPass) != 0 || seems_inside()));
  }

  // Whether a thread is sweeping, or has made the count negative and is about to.
  static constexpr bool is_being_swept(Word word) noexcept {
    return (word & (kSweeping | kNegative)) != 0;
  }

  // Adds counted reads, or bits that `word` lacks. A negative count keeps writers out, and adding
  // to it may bring it to zero. So that case sets kSweeping, which keeps them out instead, and
  // which the thread that made the count negative is about to set anyway.
  static Word sum_of(Word word, Word added) noexcept {
    if ((word & kNegative) != 0) return (word + added) | kSweeping;
    if (((word + added) & kNegative) != 0) fatal("an RwLock has too many readers");
    return word + added;
  }

  static constexpr Word group_of(std::uint32_t row) noexcept {
    return Word{1} << (kFirstGroup + set_of(row) % kGroupBits);
  }

  static constexpr bool may_use_slot(Word word, std::uint32_t row) noexcept {
    return (word & (kWriter | kSweeping | group_of(row))) == group_of(row);
  }

  // Calls `visit` on this lock's slot in each row of the groups in `word`, until it returns false.
  template <typename Visit>
  bool all_slots(Word word, Visit visit) const noexcept {
    for (Word groups = (word & kGroups) >> kFirstGroup; groups != 0; groups &= groups - 1) {
      ReaderState& state = reader_state();
      const auto visit_row = [&](std::uint32_t row) { return visit(SlotRef(row, this, state)); };
      const auto group = static_cast<std::uint32_t>(std::countr_zero(groups));
      for (std::uint32_t set = group; set < kReaderSets; set += kGroupBits) {
        if (!all_used_rows(state, set, visit_row)) return false;
      }
    }
    return true;
  }

  // ---- In reading.cc

  bool try_read_alone() noexcept {
    Word free = known_bit_of(word_);
    // Acquire: pairs with the release of the last writer.
    return peek() == free &&
           word_.compare_exchange_strong(free, free + kReader, kAcquire, kRelaxed);
  }
  void read_beside_others() noexcept;
  void read_slow() noexcept;
  bool try_read_in_row(std::uint32_t row, ReaderState& state) noexcept;
  bool read_in_transaction(std::uint32_t row) noexcept;
  // What a reader makes of a `word` that is open to it.
  static Word with_counted_read(Word word) noexcept;
  void forget_earlier_lock() const noexcept;
  void end_read_beside_others() noexcept;
  void end_read_slow() noexcept;
  void end_counted_read() noexcept {
    // Release: pairs with the acquire of the next writer, whose writes must follow our reads.
    const Word before = word_.fetch_sub(kReader, kRelease);
    if (before != kReader) [[unlikely]] {
      after_lowering(this, before);
    }
  }
  static void after_lowering(RwWord* lock, Word before) noexcept;
  void sweep() noexcept;
  void finish_sweep(Word groups) noexcept;

  // ---- In gate.cc. `parked_bit` is kParked if the caller must set that bit as it takes the gate.

  static Key queue_of(const RwWord* word, Role role) noexcept {
    return {word, role == kToRead ? KeyKind::kRwLockRead : KeyKind::kRwLockGate};
  }
  static void wake_at_gate(const RwWord* released) noexcept;
  bool try_swap_in(Word& word, Role role, Word parked_bit) noexcept;
  bool enter_if_open(Role role, Word parked_bit) noexcept;
  bool spin_to_enter(Role role, Word parked_bit, bool may_nap) noexcept;
  // Under the queue's lock. Asks for a wake and returns true, unless the gate is open to `role`.
  bool mark_if_shut(Role role, bool starving) noexcept;
  // Whether the calling thread seems to be reading already. See nesting.h.
  [[nodiscard]] bool seems_inside() const noexcept;
  class Wait;

  // ---- In draining.cc

  static Key drain_key(const RwWord* word) noexcept { return {word, KeyKind::kRwLockDrain}; }
  void write_slow() noexcept;
  bool upgrade(const Deadline& deadline) noexcept;
  bool drain(const Deadline& deadline) noexcept;
  // These clear kDraining, which gives the writer the lock, if no reader is left. The second is for
  // when the slots are empty.
  bool try_end_draining() noexcept;
  bool end_draining_if_uncounted() noexcept;
  // Under the lock of the drain's queue. Asks for a wake and returns true, if there is a count.
  bool mark_awaited() noexcept;

  Atomic<Word> word_{0};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RW_WORD_H_
