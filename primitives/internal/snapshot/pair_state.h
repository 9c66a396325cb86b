// The protocol of PairLock: which of the two values is active, and who is reading each.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_SNAPSHOT_PAIR_STATE_H_
#define PARKLOT_PRIMITIVES_INTERNAL_SNAPSHOT_PAIR_STATE_H_

#include <array>
#include <cstdint>
#include <type_traits>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/readers/slots.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/snapshot/held_word.h"

namespace parklot::internal {

static_assert(held_word::kAwaited == kInheritedSlot, "a private slot has only that bit to spare");

// A private slot (slots.h), which is released and awaited through held_word.h. Any thread may give
// it back.
class PairSlotRef : public AnySlotRef {
 public:
  PairSlotRef(std::uint32_t row, const void* lock, ReaderState& state = reader_state()) noexcept
      : AnySlotRef(row, lock, state, kPrivateSlot) {}

  void give_back() const noexcept { held_word::release(word(), 0, KeyKind::kReaderSlot); }

  [[nodiscard]] bool await_no_reader(const Deadline& deadline) const noexcept {
    return !has_reader() ||
           held_word::await_release(word(), claim(), KeyKind::kReaderSlot, deadline);
  }
};

// The two values have the indices 0 and 1. A writer may change the inactive value only when every
// read of it has ended, so each reader must leave a trace of which value it is reading. Reads are
// wait-free, so a reader may not retry. A writer takes the writers' mutex, waits for the inactive
// value's slots and then for its count, changes that value, and publishes it. So it waits before a
// write, and never after one.
//
// A reader normally claims a reader slot (readers/slots.h) for the active value, and then checks
// that this value is still active. The slot names the value by the address of unfinished_[index].
// If the slot is taken, or a write was published just then, the reader counts itself instead, with
// one addition that also tells it the active index. A slot that was claimed for the wrong value is
// given back at once, although that may mean waking the writer. If it were kept, a write would wait
// for a read that is not using that value.
//
//   started_       Bit 0 is the active index. The other bits count the counted reads begun on it.
//   unfinished_[]  One for each value. Ending a counted read subtracts one, so it goes negative
//                  while the value is active. When the value stops being active, the writer adds
//                  the reads that were begun, and from then on zero means that all have ended.
//                  Bit 0 says that the writer is parked until then.
//
// The counts may wrap.
class PARKLOT_INTERNAL_API PairState {
 public:
  struct Read {
    unsigned index;
    held_word::Word* slot;  // Null for a counted read.
  };

  constexpr PairState() noexcept {
    if (!std::is_constant_evaluated()) forget_inherited_reads();
  }

  Read begin_read() noexcept {
    const std::uintptr_t self = thread_pointer();
    ReaderState& state = reader_state();
    const std::uint32_t home = home_row_of(self);
    if (!owns_row(self, home, state)) [[unlikely]] {
      return begin_read_away_from_home();
    }
    return begin_read_in(home, state);
  }

  void end_read(Read read) noexcept {
    if (read.slot != nullptr) [[likely]] {
      if (kDebug && lock_in_slot(read.slot->load(kRelaxed)) !=
                        reinterpret_cast<std::uintptr_t>(&unfinished_[read.index])) {
        fatal("a PairLock::ReadGuard has outlived its lock");
      }
      held_word::release(*read.slot, 0, KeyKind::kReaderSlot);
    } else {
      end_counted_read(read.index);
    }
  }

  // The rest is for one writer at a time.

  [[nodiscard]] unsigned active_index() const noexcept { return index_of(started_.load(kRelaxed)); }
  [[nodiscard]] bool inactive_is_unread() noexcept;
  void await_inactive_unread() noexcept;
  // Makes the inactive value the active one.
  void publish() noexcept;

 private:
  static constexpr std::uintptr_t kParked = 1;
  static constexpr std::uintptr_t kOneRead = 2;

  static constexpr unsigned index_of(std::uintptr_t started) noexcept {
    return narrow<unsigned>(started & 1U);
  }

  PairSlotRef slot_of(unsigned index, std::uint32_t row,
                      ReaderState& state = reader_state()) noexcept {
    return {row, &unfinished_[index], state};
  }

  Read begin_read_in(std::uint32_t row, ReaderState& state) noexcept {
    // The guard remembers the slot, so it does not matter if the row changes hands just now.
    const unsigned index = index_of(started_.load(kRelaxed));
    const PairSlotRef slot = slot_of(index, row, state);
    const Read read{index, &slot.word()};
    if (slot.try_claim()) [[likely]] {
      // Also the acquire that pairs with the release in publish().
      if (index_of(started_.load(kSeqCst)) == read.index) [[likely]] {
        return read;
      }
      end_read(read);
    }
    return begin_counted_read();
  }

  Read begin_counted_read() noexcept {
    return {index_of(started_.fetch_add(kOneRead, kAcquire)), nullptr};
  }

  Read begin_read_away_from_home() noexcept;
  void forget_inherited_reads() noexcept;
  void end_counted_read(unsigned index) noexcept;

  Atomic<std::uintptr_t> started_{0};
  std::array<Atomic<std::uintptr_t>, 2> unfinished_{};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_SNAPSHOT_PAIR_STATE_H_
