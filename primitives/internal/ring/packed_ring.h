// The compact ring: four words, and nothing in a cell but its item.
//
// Each side has a counter (counters.h), and claims and finishes by changing it with a
// compare-exchange. Both steps are sequentially consistent, so the ring never reports
// Readiness::kInFlight to a sleeper.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_PACKED_RING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_PACKED_RING_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "parklot/primitives/internal/ring/counters.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/internal/ring/sleepers.h"

namespace parklot::internal {

template <typename T, typename Counters = NativeCounters>
class PackedRing {
  using Counter = typename Counters::Counter;
  using Position = typename Counter::Position;
  using View = CounterView<Counter>;

  struct Cell {
    alignas(T) std::array<std::byte, sizeof(T)> bytes;
  };

 public:
  using Item = T;

  struct Claim {
    Cell* cell = nullptr;
    Position position = 0;

    explicit operator bool() const noexcept { return cell != nullptr; }
    [[nodiscard]] void* storage() const noexcept { return cell->bytes.data(); }
  };

  explicit PackedRing(std::size_t wanted)
      : cells_(new Cell[rounded_capacity(wanted, sizeof(Cell))]),
        capacity_log_(static_cast<std::uint8_t>(std::bit_width(wanted - 1))) {}

  [[nodiscard]] std::size_t capacity() const noexcept { return std::size_t{1} << capacity_log_; }
  RingSleepers& sleepers() noexcept { return sleepers_; }

  Claim claim_push(Caller caller, bool leaves_one) noexcept {
    if (leaves_one) [[unlikely]] {
      return claim_unless_last(kPushSide, caller);
    }
    return claim(kPushSide, [this](View view) { return may_push(view); }, caller);
  }

  Claim claim_pop(Caller caller, bool leaves_one) noexcept {
    if (leaves_one) [[unlikely]] {
      return claim_unless_last(kPopSide, caller);
    }
    return claim(kPopSide, [](View view) { return may_pop(view); }, caller);
  }

  bool finish_push(Claim claim) noexcept { return finish(kPushSide, claim.position, 1); }
  bool finish_pop(Claim claim) noexcept { return finish(kPopSide, claim.position, 1); }

  Run<Position> claim_pushes(std::size_t most, Caller caller, bool leaves_one) noexcept {
    const auto free_cells = [this, leaves_one](View view) {
      return may_push(view) ? room(view) - (leaves_one ? 1 : 0) : 0;
    };
    return claim_run(kPushSide, free_cells, most, caller);
  }

  Run<Position> claim_pops(std::size_t most, Caller caller, bool leaves_one) noexcept {
    const auto full_cells = [leaves_one](View view) {
      return may_pop(view) ? ready(view) - (leaves_one ? 1 : 0) : 0;
    };
    return claim_run(kPopSide, full_cells, most, caller);
  }

  [[nodiscard]] void* storage_of(Run<Position> run, std::size_t index) const noexcept {
    return cell_of(run.first + narrow<Position>(index) * Counter::kOnePosition).bytes.data();
  }

  bool finish_pushes(Run<Position> run) noexcept { return finish(kPushSide, run.first, run.count); }
  bool finish_pops(Run<Position> run) noexcept { return finish(kPopSide, run.first, run.count); }

  Claim freeze(bool leaves_one) noexcept {
    for (;;) {
      const View view = counters_.view(kPushSide);
      if (!may_push(view, leaves_one)) {
        if (!view.own.is_saturated() || !outwait_saturation(kPushSide, view)) return {};
      } else if (counters_.try_replace(kPushSide, view, view.own.closed())) {
        return {&cell_of(view.own.next()), view.own.next()};
      }
    }
  }

  // Since freeze(), pushes can only have finished, so the pending count has room for this one.
  void thaw(bool claims) noexcept {
    View view = counters_.view(kPushSide);
    while (!counters_.try_replace(kPushSide, view, view.own.opened().claimed(claims ? 1 : 0)))
      view = counters_.view(kPushSide);
  }

  [[nodiscard]] void* oldest() const noexcept {
    return cell_of(counters_.view(kPopSide).own.next()).bytes.data();
  }

  [[nodiscard]] bool can_evict() const noexcept { return may_evict(counters_.view(kPopSide)); }

  Claim claim_oldest_if_full() noexcept {
    return claim(kPopSide, [this](View view) { return may_evict(view); });
  }

  Claim reuse(Claim oldest) noexcept {
    // The ring looks full until the pop is finished, so the next position is ours, in the same
    // cell, and the pending count still has the room that may_evict() saw.
    const Claim newest = claim(kPushSide, [](View) { return true; });
    finish_pop(oldest);
    return newest;
  }

  [[nodiscard]] Readiness push_readiness() const noexcept {
    const View view = counters_.view(kPushSide);
    return view.own.is_closed() || may_push(view) ? Readiness::kGo : Readiness::kWait;
  }

  [[nodiscard]] Readiness pop_readiness() const noexcept {
    const bool is_closing = sleepers_.is_closing();
    const View view = counters_.view(kPopSide);
    return (is_closing && is_drained(view)) || may_pop(view) ? Readiness::kGo : Readiness::kWait;
  }

  [[nodiscard]] bool can_push(std::size_t count) const noexcept {
    return room(counters_.view(kPushSide)) >= static_cast<std::int64_t>(count);
  }

  [[nodiscard]] bool can_pop(std::size_t count) const noexcept {
    return ready(counters_.view(kPopSide)) >= static_cast<std::int64_t>(count);
  }

  [[nodiscard]] std::size_t size() const noexcept {
    const View view = counters_.view(kPopSide);
    return static_cast<std::size_t>(std::clamp<std::int64_t>(
        Counter::distance(view.own.next(), view.other.next()), 0, cells()));
  }

  void close() noexcept {
    View view = counters_.view(kPushSide);
    while (!counters_.try_replace(kPushSide, view, view.own.closed()))
      view = counters_.view(kPushSide);
  }

  [[nodiscard]] bool is_closed() const noexcept {
    return sleepers_.is_closing() && counters_.view(kPushSide).own.is_closed();
  }

  [[nodiscard]] bool is_drained() const noexcept {
    return sleepers_.is_closing() && is_drained(counters_.view(kPopSide));
  }

 private:
  [[nodiscard]] std::int64_t cells() const noexcept { return std::int64_t{1} << capacity_log_; }

  // From the producers' view.
  [[nodiscard]] std::int64_t room(View view) const noexcept {
    return cells() - Counter::distance(view.other.index(), view.own.next());
  }

  [[nodiscard]] bool may_push(View view, bool leaves_one = false) const noexcept {
    return room(view) > (leaves_one ? 1 : 0) && !view.own.is_saturated() && !view.own.is_closed();
  }

  // From the consumers' view.
  static std::int64_t ready(View view) noexcept {
    return Counter::distance(view.own.next(), view.other.index());
  }

  static bool may_pop(View view, bool leaves_one = false) noexcept {
    return ready(view) > (leaves_one ? 1 : 0) && !view.own.is_saturated();
  }

  static bool is_drained(View view) noexcept {
    return view.other.is_closed() && view.other.next() == view.own.next();
  }

  [[nodiscard]] bool may_evict(View view) const noexcept {
    return view.own.pending() == 0 && ready(view) > 0 && !view.other.is_saturated() &&
           Counter::distance(view.own.index(), view.other.next()) == cells();
  }

  // Operations that keep overlapping saturate their counter even if none of them stalls. That is no
  // reason to refuse one, since it ends as soon as those under way have finished. Returns true
  // when one more has.
  PARKLOT_INTERNAL_NOINLINE bool outwait_saturation(RingSide side, View view) const noexcept {
    const bool would_succeed =
        side == kPushSide ? room(view) > 0 && !view.own.is_closed() : ready(view) > 0;
    const auto position = static_cast<std::uint16_t>(view.own.index() / Counter::kOnePosition);
    const auto has_moved = [&] { return counters_.view(side).own.bits != view.own.bits; };
    return would_succeed && spin_for_open_claims(address_of(side), position, has_moved);
  }

  // Waits for the producers' counter to thaw. False if it is closed instead.
  PARKLOT_INTERNAL_NOINLINE bool outwait_freeze() noexcept {
    if (is_closed()) return false;
    sleepers_.outwait_mutex();
    return true;
  }

  [[nodiscard]] const void* address_of(RingSide side) const noexcept {
    return reinterpret_cast<const std::byte*>(this) + side;
  }

  [[nodiscard]] Cell& cell_of(Position position) const noexcept {
    return cells_[narrow<std::size_t>(position / Counter::kOnePosition) & (capacity() - 1)];
  }

  template <typename Allowed>
  Claim claim(RingSide side, Allowed allowed, Caller caller = Caller::kOrdinary) noexcept {
    const Run<Position> run = claim_run(side, allowed, 1, caller);
    return run.count != 0 ? Claim{&cell_of(run.first), run.first} : Claim{};
  }

  // Out of line, so that the usual claim stays small enough to be inlined.
  PARKLOT_INTERNAL_NOINLINE Claim claim_unless_last(RingSide side, Caller caller) noexcept {
    const auto allowed = [this, side](View view) {
      return side == kPushSide ? may_push(view, /*leaves_one=*/true)
                               : may_pop(view, /*leaves_one=*/true);
    };
    return claim(side, allowed, caller);
  }

  // `available(view)` is how many cells could be claimed. It must be zero if the counter is
  // saturated.
  template <typename Available>
  Run<Position> claim_run(RingSide side, Available available, std::size_t most,
                          Caller caller) noexcept {
    for (unsigned losses = 0;;) {
      const View view = counters_.view(side);
      const std::size_t wanted = (std::min)(most, narrow<std::size_t>(available(view)));
      if (wanted == 0) {
        if (side == kPushSide && view.own.is_closed() && outwait_freeze()) [[unlikely]] {
          continue;
        }
        if (view.own.is_saturated() && outwait_saturation(side, view)) [[unlikely]] {
          continue;
        }
        return {};
      }
      // Half of what the counter can still count, so that one batch leaves room for other threads.
      const auto share = narrow<std::size_t>((Counter::kMaxPending - view.own.pending() + 1) / 2);
      const std::size_t count = wanted == 1 ? 1 : (std::min)(wanted, share);
      if (counters_.try_replace(side, view, view.own.claimed(narrow<Position>(count)))) [[likely]] {
        return {view.own.next(), count, count != wanted};
      }
      back_off_from_ring(address_of(side), losses++, caller);
    }
  }

  bool finish(RingSide side, Position first, std::size_t count) noexcept {
    for (;;) {
      const View view = counters_.view(side);
      if (counters_.try_replace(side, view, view.own.finished(first, narrow<Position>(count))))
          [[likely]] {
        return view.own.is_saturated();
      }
    }
  }

  Counters counters_;
  std::unique_ptr<Cell[]> cells_;
  std::uint8_t capacity_log_;
  RingSleepers sleepers_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_PACKED_RING_H_
