// The protocol of PairLock: which of the two values is active, and who is reading each.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_PAIR_STATE_H_
#define PARKLOT_PRIMITIVES_INTERNAL_PAIR_STATE_H_

#include <array>
#include <cstdint>
#include <type_traits>

#include "parklot/parking/internal/reader_slots.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// A reader normally announces itself in a reader slot, under the address of its side's counter. If
// the slot is taken, or a write is published just then, it counts itself instead. Neither way
// loops. A slot claimed for the wrong side is given back at once, although that may mean waking the
// writer: keeping it would hold up a write for a read that sees the latest value.
//
//   started_       Bit 0 is the active side. The rest counts the reads begun on it.
//   unfinished_[]  Ending a counted read subtracts one. When the side stops being active, the
//                  writer adds its started reads, so zero then means that all have ended. Bit 0:
//                  the writer is parked until then.
//
// The counts may wrap.
class PARKLOT_INTERNAL_API PairState {
 public:
  struct Read {
    unsigned side;
    std::uint32_t row;  // Of its slot, or kCounted.
  };

  constexpr PairState() noexcept {
    if (!std::is_constant_evaluated()) forget_inherited_reads();
  }

  Read begin_read() noexcept {
    const Read read{side_of(started_.load(kRelaxed)), reader_row_of(thread_pointer())};
    if (slot_of(read).try_claim()) [[likely]] {
      // Also the acquire that pairs with the release in publish().
      if (side_of(started_.load(kSeqCst)) == read.side) [[likely]] {
        return read;
      }
      end_read(read);
    }
    return {side_of(started_.fetch_add(kOneRead, kAcquire)), kCounted};
  }

  void end_read(Read read) noexcept {
    if (read.row != kCounted) [[likely]] {
      if (kDebug && !slot_of(read).has_reader())
        fatal("a PairLock::ReadGuard has outlived its lock");
      slot_of(read).give_back();
    } else {
      end_counted_read(read.side);
    }
  }

  // The rest is for one writer at a time.

  [[nodiscard]] unsigned active_side() const noexcept { return side_of(started_.load(kRelaxed)); }
  [[nodiscard]] bool inactive_is_unread() noexcept;
  void await_inactive_unread() noexcept;
  // Makes the inactive side the active one.
  void publish() noexcept;

 private:
  static constexpr std::uint32_t kCounted = kReaderRows;
  static constexpr std::uintptr_t kParked = 1;
  static constexpr std::uintptr_t kOneRead = 2;

  static constexpr unsigned side_of(std::uintptr_t started) noexcept {
    return narrow<unsigned>(started & 1U);
  }

  OwnerlessSlotRef slot_of(Read read) noexcept { return {read.row, &unfinished_[read.side]}; }
  void forget_inherited_reads() noexcept;
  void end_counted_read(unsigned side) noexcept;

  Atomic<std::uintptr_t> started_{0};
  std::array<Atomic<std::uintptr_t>, 2> unfinished_{};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_PAIR_STATE_H_
