// The fast ring: each cell has a sequence number that says which operation may use it next, as in
// Dmitry Vyukov's bounded queue. Producers and consumers share only the cells, and an operation
// takes one locked instruction, or two while the ring's heat flag is hot.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_SEQUENCE_RING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_SEQUENCE_RING_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/ring/cell_array.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/internal/ring/sleepers.h"

namespace parklot::internal {

// Pushes are numbered, and so are pops. A ticket is twice that number, which leaves bit 0 free, and
// it decides the cell. Let s be the first ticket of the lap that ticket t is in. While a cell
// serves t, its `sequence` goes through these values:
//
//   s                  Free for the push of t, or being filled by it.
//   s + 1              Full, or being emptied by the pop of t.
//   s + 2 * capacity   Free for the push of the next lap.
//
// So every sequence number starts as zero, and a new ring need not touch its cells.
//
// The head and the tail are the next tickets to pop and to push. Bit 0 of the tail means closed or
// frozen (parts.h).
template <typename T>
class SequenceRing {
  using Ticket = std::uint64_t;

  struct Cell {
    Atomic<Ticket> sequence{0};
    alignas(T) std::array<std::byte, sizeof(T)> bytes;
  };

 public:
  using Item = T;

  struct Claim {
    Cell* cell = nullptr;
    Ticket lap_start = 0;

    explicit operator bool() const noexcept { return cell != nullptr; }
    [[nodiscard]] void* storage() const noexcept { return cell->bytes.data(); }
  };

  explicit SequenceRing(std::size_t wanted)
      : mask_(rounded_capacity(wanted, sizeof(Cell)) - 1), cells_(capacity()) {}

  [[nodiscard]] std::size_t capacity() const noexcept { return mask_ + 1; }
  RingSleepers& sleepers() noexcept { return sleepers_; }

  Claim claim_push(Caller caller, bool leaves_one) noexcept {
    return claim(tail_, kFree, caller, leaves_one);
  }

  Claim claim_pop(Caller caller, bool leaves_one) noexcept {
    return claim(head_, kFull, caller, leaves_one);
  }

  bool finish_push(Claim claim) noexcept { return finish(claim, kFull); }
  bool finish_pop(Claim claim) noexcept { return finish(claim, lap()); }

  Run<Ticket> claim_pushes(std::size_t most, Caller caller, bool leaves_one) noexcept {
    return claim_run(tail_, kFree, most, caller, leaves_one);
  }

  Run<Ticket> claim_pops(std::size_t most, Caller caller, bool leaves_one) noexcept {
    return claim_run(head_, kFull, most, caller, leaves_one);
  }

  [[nodiscard]] void* storage_of(Run<Ticket> run, std::size_t index) const noexcept {
    return cell_of(run.first + index * kStep).bytes.data();
  }

  bool finish_pushes(Run<Ticket> run) noexcept { return finish_run(run, kFull); }
  bool finish_pops(Run<Ticket> run) noexcept { return finish_run(run, lap()); }

  Claim freeze(bool leaves_one) noexcept {
    // Under the mutex the tail is not frozen, so claim() will not wait for a thaw.
    return claim<kClosed>(tail_, kFree, Caller::kOrdinary, leaves_one);
  }

  // Sequentially consistent, as any claim is.
  void thaw(bool claims) noexcept {
    tail_.fetch_add(claims ? kStep - kClosed : 0 - kClosed, kSeqCst);
  }

  // Relaxed: the caller holds the mutex, and so did every push and pop before it.
  [[nodiscard]] void* oldest() const noexcept { return cell_of(head_.load(kRelaxed)).bytes.data(); }

  [[nodiscard]] bool can_evict() const noexcept { return is_evictable(head_.load(kSeqCst)); }

  Claim claim_oldest_if_full() noexcept {
    Ticket head = head_.load(kSeqCst);
    if (!is_evictable(head) || !head_.compare_exchange_strong(head, head + kStep, kSeqCst))
      return {};
    return claim_of(head);
  }

  Claim reuse(Claim oldest) noexcept {
    // The tail cannot have moved, since its cell is the one that we hold.
    return {oldest.cell, lap_start_of(tail_.fetch_add(kStep, kSeqCst))};
  }

  [[nodiscard]] Readiness push_readiness() const noexcept {
    const Ticket tail = tail_.load(kSeqCst);
    if ((tail & kClosed) != 0 || lead(tail, kFree, kSeqCst) >= 0) return Readiness::kGo;
    return head_.load(kSeqCst) + lap() == tail ? Readiness::kWait : Readiness::kInFlight;
  }

  [[nodiscard]] Readiness pop_readiness() const noexcept {
    const Ticket head = head_.load(kSeqCst);
    if (lead(head, kFull, kSeqCst) >= 0) return Readiness::kGo;
    const bool is_closing = sleepers_.is_closing();
    // A push that has frozen the tail has yet to make its claim.
    const Ticket tail = tail_.load(kSeqCst) & (is_closing ? ~Ticket{0} : ~kClosed);
    if (tail == (head | kClosed)) return Readiness::kGo;
    return tail == head ? Readiness::kWait : Readiness::kInFlight;
  }

  [[nodiscard]] bool can_push(std::size_t count) const noexcept {
    return lead((tail_.load(kRelaxed) & ~kClosed) + (count - 1) * kStep, kFree, kRelaxed) >= 0;
  }

  [[nodiscard]] bool can_pop(std::size_t count) const noexcept {
    return lead(head_.load(kRelaxed) + (count - 1) * kStep, kFull, kRelaxed) >= 0;
  }

  [[nodiscard]] std::size_t size() const noexcept {
    const Ticket head = head_.load(kSeqCst);
    const auto items = static_cast<std::int64_t>((tail_.load(kSeqCst) & ~kClosed) - head) / 2;
    return static_cast<std::size_t>(
        std::clamp<std::int64_t>(items, 0, static_cast<std::int64_t>(capacity())));
  }

  void close() noexcept { tail_.fetch_or(kClosed, kSeqCst); }

  [[nodiscard]] bool is_closed() const noexcept {
    return sleepers_.is_closing() && (tail_.load(kSeqCst) & kClosed) != 0;
  }

  // Closed, and every item has been claimed by a pop.
  [[nodiscard]] bool is_drained() const noexcept {
    if (!sleepers_.is_closing()) return false;
    const Ticket tail = tail_.load(kSeqCst);
    return tail == (head_.load(kSeqCst) | kClosed);
  }

 private:
  static constexpr Ticket kFree = 0;
  static constexpr Ticket kFull = 1;
  static constexpr Ticket kClosed = 1;
  static constexpr Ticket kStep = 2;

  [[nodiscard]] Ticket lap() const noexcept { return Ticket{capacity()} * kStep; }

  [[nodiscard]] Cell& cell_of(Ticket ticket) const noexcept {
    return cells_[narrow<std::size_t>(ticket / kStep & mask_)];
  }

  [[nodiscard]] Ticket lap_start_of(Ticket ticket) const noexcept {
    return ticket & ~(Ticket{mask_} * kStep);
  }

  [[nodiscard]] Claim claim_of(Ticket ticket) const noexcept {
    return {&cell_of(ticket), lap_start_of(ticket)};
  }

  // Zero if the cell is ready for `ticket` in that phase; negative if not yet, positive if no
  // longer.
  [[nodiscard]] std::int64_t lead(Ticket ticket, Ticket phase,
                                  std::memory_order order) const noexcept {
    const Claim place = claim_of(ticket);
    return static_cast<std::int64_t>(place.cell->sequence.load(order) - (place.lap_start + phase));
  }

  [[nodiscard]] bool is_evictable(Ticket head) const noexcept {
    return lead(head, kFull, kSeqCst) == 0 && tail_.load(kSeqCst) == head + lap();
  }

  // Waits for a frozen tail to thaw. False if it is closed instead.
  PARKLOT_INTERNAL_NOINLINE bool outwait_freeze() noexcept {
    if (is_closed()) return false;
    sleepers_.outwait_mutex();
    return true;
  }

  // Adds `Advance` to `end`, if the cell there is in that phase.
  template <Ticket Advance = kStep>
  Claim claim(Atomic<Ticket>& end, Ticket phase, Caller caller, bool leaves_one) noexcept {
    for (unsigned losses = 0;; ++losses) {
      Ticket ticket = end.load(kRelaxed);
      if ((ticket & kClosed) != 0) [[unlikely]] {
        if (outwait_freeze()) continue;
        return {};
      }
      const Claim next = claim_of(ticket);
      // Acquire: pairs with the release in finish(), by the cell's last user.
      const std::int64_t ahead = lead(ticket, phase, kAcquire);
      if (ahead < 0 || (leaves_one && lead(ticket + kStep, phase, kRelaxed) < 0)) return {};
      if (ahead == 0 && end.compare_exchange_strong(ticket, ticket + Advance, kSeqCst, kRelaxed))
          [[likely]] {
        return next;
      }
      back_off_from_ring(&end, losses, caller);
    }
  }

  Run<Ticket> claim_run(Atomic<Ticket>& end, Ticket phase, std::size_t most, Caller caller,
                        bool leaves_one) noexcept {
    for (unsigned losses = 0;; ++losses) {
      Ticket first = end.load(kRelaxed);
      if ((first & kClosed) != 0) [[unlikely]] {
        if (outwait_freeze()) continue;
        return {};
      }
      // Acquire: as in claim(), for every cell.
      const std::int64_t ahead = lead(first, phase, kAcquire);
      if (ahead < 0) return {};
      if (ahead == 0) {
        std::size_t count = 1;
        while (count != most && lead(first + count * kStep, phase, kAcquire) == 0) ++count;
        if (leaves_one && lead(first + count * kStep, phase, kRelaxed) < 0) --count;
        if (count == 0) return {};
        if (end.compare_exchange_strong(first, first + count * kStep, kSeqCst, kRelaxed)) {
          return {first, count};
        }
      }
      back_off_from_ring(&end, losses, caller);
    }
  }

  // The first cell is finished last. The other side takes cells in order, so whoever gets to one of
  // the others has acquired that one, and sleepers need be considered only for the first.
  bool finish_run(Run<Ticket> run, Ticket advance) noexcept {
    for (std::size_t index = 1; index != run.count; ++index) {
      const Ticket ticket = run.first + index * kStep;
      cell_of(ticket).sequence.store(lap_start_of(ticket) + advance, kRelease);
    }
    return finish(claim_of(run.first), advance);
  }

  // The caller looks at the sleepers' flags next. It sees a flag that was set before our claim,
  // because the claim was sequentially consistent. A sleeper that came later has found the claim
  // open, and has warmed the heat flag. Either its process-wide fence came after our store, and it
  // sees the store, or we see the heat flag here and add a full barrier. See "Open claims" in
  // sleepers.h.
  bool finish(Claim claim, Ticket advance) noexcept {
    claim.cell->sequence.store(claim.lap_start + advance, kRelease);
    if (HeatFlag(&sleepers_).warmed_meanwhile()) [[unlikely]] {
      claim.cell->sequence.fetch_add(0, kSeqCst);
      sleepers_.note_hot_finish();
    }
    return false;
  }

  // Two lines apart, because CPUs fetch lines in pairs.
  alignas(2 * kCacheLine) Atomic<Ticket> tail_{0};
  alignas(2 * kCacheLine) Atomic<Ticket> head_{0};
  alignas(2 * kCacheLine) std::size_t mask_;
  CellArray<Cell> cells_;
  RingSleepers sleepers_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_SEQUENCE_RING_H_
