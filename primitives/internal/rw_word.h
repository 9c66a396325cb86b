// The protocol of RwLock, on its one word. rw_lock.h is the interface.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RW_WORD_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RW_WORD_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/hardware_elision.h"
#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/reader_slots.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// Writers and upgraders first take the gate, which works like a Mutex. A writer at the gate stops
// new readers, and then waits for those inside to drain.
//
//   kWriter    The gate is a writer's or an upgrade's, which holds the lock once readers are gone.
//   kUpgrader  The gate is an upgrader's. Readers come and go.
//   kParked    Threads may be queued at the gate. Set only with one of those two. If clear while
//              some are, they are writers or upgraders, and a woken one has the duty of setting it.
//   kHandOver  With kParked: the gate must be passed on, not opened.
//   kDraining  The writer is parked until the count reaches zero.
//   groups     A bit for each group of rows of reader slots. If set, the group's threads may read
//              through their slots, and a writer must look there.
//   count      Readers that are counted here and have no slot.
//
// A counted read sets its thread's group bit, and a write clears them, unless there is only one. So
// between writes a thread writes to the word once, and a writer looks only at the rows of recent
// readers: the cost follows the share of writes without any policy.
class PARKLOT_INTERNAL_API RwWord {
 public:
  using Word = std::uintptr_t;

  static constexpr Word kWriter = 1;
  static constexpr Word kUpgrader = 2;
  static constexpr Word kParked = 4;
  static constexpr Word kHandOver = 8;
  static constexpr Word kDraining = 16;
  static constexpr unsigned kFirstGroup = 5;
#ifdef PARKLOT_INTERNAL_GROUP_BITS
  // For the model checker, which has too few rows to fill a group.
  static constexpr unsigned kGroupBits = PARKLOT_INTERNAL_GROUP_BITS;
#else
  static constexpr unsigned kGroupBits = sizeof(Word) >= 8 ? 32 : 8;
#endif
  static constexpr Word kReader = Word{1} << (kFirstGroup + kGroupBits);
  static constexpr Word kGroups = kReader - (Word{1} << kFirstGroup);
  static constexpr Word kCount = ~(kReader - 1);
  static constexpr Word kGate = kWriter | kUpgrader;
  // Half the field, which leaves room for a hand-over to admit every thread at once.
  static constexpr Word kMaxReaders = kCount / kReader / 2;

  // What a thread comes for. The values are park tokens.
  enum Role : std::uintptr_t { kToRead = kRwReadRole, kToUpgrade, kToWrite };

  [[nodiscard]] Key key() const noexcept { return gate_key(this); }
  [[nodiscard]] Word peek() const noexcept { return word_.load(kRelaxed); }

  // ---- Reading

  void read() noexcept {
    const std::uintptr_t self = thread_pointer();
    const std::uint32_t row = reader_row_of(self);
    if (may_elide(peek(), row)) [[likely]] {
      ProcessState& state = process_state();
      if (may_have_forked(state)) [[unlikely]] {
        return read_counted();
      }
      if (state.hardware_elision.load(kRelaxed) && read_in_transaction()) [[unlikely]] {
        return;
      }
      const SlotRef slot(row, this, state);
      if (slot.try_claim()) [[likely]] {
        // Also the acquire that pairs with the last writer's release.
        if (may_elide(word_.load(kSeqCst), row)) [[likely]] {
          return slot.set_owner(self);
        }
        give_back_slot();
      }
    }
    read_counted();
  }

  void end_read() noexcept {
    const std::uintptr_t self = thread_pointer();
    // Not process_state(), whose call would make this too large to be inlined. Null only in a
    // module that has begun no read by slot. In a forked child, another thread may be repairing the
    // slot.
    ProcessState* state = known_state.load(kAcquire);
    if (state != nullptr && !may_have_forked(*state)) [[likely]] {
      const SlotRef slot(reader_row_of(self), this, *state);
      if (slot.is_held_by(self)) [[likely]] {
        return slot.release();
      }
    }
    end_read_slow();
  }

  // Joins the readers inside, past a waiting writer if need be. Never waits.
  bool try_read_again() noexcept;

  // ---- The gate

  // For kToWrite, the caller must still drain(). Readers that come this way are counted: a reader
  // that only tries must not make a writer's try fail while failing itself.
  bool try_enter(Role role) noexcept { return enter_if_open(role, 0); }
  bool enter(Role role, const Deadline& deadline) noexcept;

  // Gives up `held`, which is kWriter or kUpgrader, and keeps `kept`: nothing, kReader or
  // kUpgrader.
  void leave_gate(Word held, Word kept) noexcept;

  // The same, but the queue's threads get the lock before anyone else can.
  void pass_gate(Word held, Word kept) noexcept;

  // ---- Writing

  void write() noexcept {
    Word word = peek();
    // Sequentially consistent, because we look at the slots next. It is also the acquire that pairs
    // with the releases of the last writer and of the counted readers since.
    if ((word & ~kGroups) != 0 ||
        !word_.compare_exchange_strong(word, word | kWriter, kSeqCst, kRelaxed)) {
      write_until(Deadline::never());
    } else if (word != 0 && has_readers()) {
      drain(Deadline::never());
    }
  }

  // The timed forms follow a failed try, and do nothing once the deadline has passed.
  bool try_write() noexcept;
  bool write_until(const Deadline& deadline) noexcept;
  bool try_upgrade() noexcept;
  bool upgrade_until(const Deadline& deadline) noexcept;

  void end_write() noexcept {
    const Word kept = lone_group(peek());
    const HeatFlag flag(this);
    if (flag.is_cold()) [[likely]] {
      // Release: pairs with the acquire of the next holder. `this` is only a key from here on.
      word_.store(kept, kRelease);
      if (flag.warmed_meanwhile()) [[unlikely]] {
        wake_at_gate(this);
      }
    } else {
      leave_gate(kWriter | (kGroups & ~kept), 0);
    }
  }

  // Whether any thread is inside, by count or by slot.
  [[nodiscard]] bool has_readers() const noexcept;

  // Whether the gate is a writer's, with no reader counted and none on this thread.
  [[nodiscard]] bool is_written() const noexcept;

 private:
  static constexpr Word group_of(std::uint32_t row) noexcept {
    return Word{1} << (kFirstGroup + row % kGroupBits);
  }

  // The group bits that outlast a write. Where one thread does all the work, clearing its bit would
  // only make its next read a counted one.
  static constexpr Word lone_group(Word word) noexcept {
    const Word groups = word & kGroups;
    return (groups & (groups - 1)) == 0 ? groups : 0;
  }

  static constexpr bool may_elide(Word word, std::uint32_t row) noexcept {
    return (word & kWriter) == 0 && (word >> kFirstGroup >> row % kGroupBits & 1U) != 0;
  }

  static Key gate_key(const RwWord* word) noexcept { return {word, KeyKind::kRwLockGate}; }
  static void wake_at_gate(const RwWord* released) noexcept;

  bool read_in_transaction() noexcept;
  void forget_earlier_lock() const noexcept;
  void give_back_slot() noexcept;
  void read_counted() noexcept;
  [[nodiscard]] bool has_own_slot() const noexcept;
  void end_read_slow() noexcept;

  bool try_swap_in(Word& word, Role role, Word duty) noexcept;
  bool enter_if_open(Role role, Word duty) noexcept;
  bool spin_to_enter(Role role, Word duty) noexcept;
  bool queue_at_gate(Role role, const Deadline& deadline) noexcept;

  template <typename Visit>
  bool all_slots(Word word, Visit visit) const noexcept;
  bool drain(const Deadline& deadline) noexcept;
  bool drain_count(const Deadline& deadline) noexcept;
  bool upgrade(const Deadline& deadline) noexcept;

  Atomic<Word> word_{0};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RW_WORD_H_
