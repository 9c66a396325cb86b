// The two counters of the compact ring, which is atomicring's design.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_COUNTERS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_COUNTERS_H_

#include <array>
#include <cstdint>
#include <type_traits>

#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/ring/parts.h"

namespace parklot::internal {

// The progress of one side, the pushes or the pops. Its operations are numbered by position, and
// may finish in any order. The fields, from the high bits to the low:
//
//   index    Every position below it is finished. The other side may use only those.
//   closed   Only on the producers' side. It may also mean frozen: see parts.h.
//   done     How many of the pending operations have finished out of order.
//   pending  How many positions from the index on have been claimed. When this field is full, the
//            counter is "saturated", and no more can be.
//
// The counter does not know which of the pending operations are done. So the index moves on by one
// when the operation at the index finishes, and past all of them once none is unfinished. Until
// then, the other side may not see an operation that has finished.
template <typename Bits, unsigned CountBits>
class RingCounter {
  static constexpr Bits kCountMask = (Bits{1} << CountBits) - 1;
  static constexpr Bits kOneDone = Bits{1} << CountBits;
  static constexpr Bits kClosed = Bits{1} << (2 * CountBits);
  static constexpr unsigned kIndexShift = 2 * CountBits + 1;

 public:
  // A position is kept shifted like the index, so that it wraps with it.
  using Position = Bits;
  static constexpr Bits kOnePosition = Bits{1} << kIndexShift;
  static constexpr auto kFirst = static_cast<Bits>(0 - kPositionsBeforeWrap * kOnePosition);

  static constexpr Bits kMaxPending = kCountMask;

  static constexpr std::int64_t distance(Position from, Position to) noexcept {
    return static_cast<std::make_signed_t<Bits>>(to - from) >> kIndexShift;
  }

  [[nodiscard]] constexpr Position index() const noexcept { return bits & ~(kOnePosition - 1); }
  [[nodiscard]] constexpr Bits pending() const noexcept { return bits & kCountMask; }
  [[nodiscard]] constexpr Position next() const noexcept {
    return index() + pending() * kOnePosition;
  }
  [[nodiscard]] constexpr bool is_closed() const noexcept { return (bits & kClosed) != 0; }
  [[nodiscard]] constexpr bool is_saturated() const noexcept { return pending() >= kMaxPending; }

  [[nodiscard]] constexpr RingCounter claimed(Bits count = 1) const noexcept {
    return {bits + count};
  }
  [[nodiscard]] constexpr RingCounter closed() const noexcept { return {bits | kClosed}; }
  [[nodiscard]] constexpr RingCounter opened() const noexcept { return {bits & ~kClosed}; }

  // `count` operations from `position` on have finished.
  [[nodiscard]] constexpr RingCounter finished(Position position, Bits count = 1) const noexcept {
    if ((bits >> CountBits & kCountMask) + count == pending()) return {next() | (bits & kClosed)};
    if (position == index()) return {bits + count * (kOnePosition - 1)};
    return {bits + count * kOneDone};
  }

  Bits bits;
};

enum RingSide : unsigned { kPushSide, kPopSide };

// A side's own counter, and the other side's, which was read at the same time or later.
template <typename Counter>
struct CounterView {
  Counter own;
  Counter other;
};

// Both classes below make every access sequentially consistent, which orders the items. It also
// means that if a sleeper misses a finishing operation, that operation sees the sleeper's flag.

// A word for each counter. A 47-bit index cannot come round while a thread is preempted.
class SplitCounters {
 public:
  using Counter = RingCounter<std::uint64_t, 8>;

  [[nodiscard]] CounterView<Counter> view(RingSide side) const noexcept {
    return {{words_[side].load(kSeqCst)}, {words_[side ^ 1U].load(kSeqCst)}};
  }

  bool try_replace(RingSide side, CounterView<Counter> seen, Counter next) noexcept {
    return words_[side].compare_exchange_strong(seen.own.bits, next.bits, kSeqCst, kRelaxed);
  }

 private:
  std::array<Atomic<std::uint64_t>, 2> words_{Counter::kFirst, Counter::kFirst};
};

// For 32-bit targets. A 23-bit index can wrap all the way round while a thread is preempted between
// its look and its compare-exchange, which would then succeed on an out-of-date view of the other
// side. So both counters share a word and are compared together. If both are as they were, the view
// is true.
class JointCounters {
 public:
  using Counter = RingCounter<std::uint32_t, 4>;

  [[nodiscard]] CounterView<Counter> view(RingSide side) const noexcept {
    const std::uint64_t both = word_.load(kSeqCst);
    return {{static_cast<std::uint32_t>(both >> shift(side))},
            {static_cast<std::uint32_t>(both >> (32 - shift(side)))}};
  }

  bool try_replace(RingSide side, CounterView<Counter> seen, Counter next) noexcept {
    const std::uint64_t other = std::uint64_t{seen.other.bits} << (32 - shift(side));
    std::uint64_t both = other | std::uint64_t{seen.own.bits} << shift(side);
    return word_.compare_exchange_strong(both, other | std::uint64_t{next.bits} << shift(side),
                                         kSeqCst, kRelaxed);
  }

 private:
  static constexpr unsigned shift(RingSide side) noexcept { return side == kPushSide ? 0 : 32; }

  Atomic<std::uint64_t> word_{std::uint64_t{Counter::kFirst} << 32 | Counter::kFirst};
};

using NativeCounters = std::conditional_t<sizeof(void*) >= 8, SplitCounters, JointCounters>;

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_COUNTERS_H_
