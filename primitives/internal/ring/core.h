// The operations that RingBuffer, RingQueue and CompactRingQueue all have. ring_buffer.h and
// ring_queue.h say what they promise.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_

#include <concepts>
#include <cstddef>
#include <iterator>
#include <memory>
#include <new>
#include <optional>
#include <span>
#include <type_traits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/must_not_throw.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/scoped_lock.h"

namespace parklot::internal {

// `Ring` is TurnRing or PackedRing, which hand out claims on their cells: see parts.h. Each
// operation here claims a cell, moves the item in or out, finishes the claim, and then wakes any
// sleeper that was waiting for that.
template <typename Ring>
class RingCore {
  using T = typename Ring::Item;
  static_assert(std::is_nothrow_move_constructible_v<T> && std::is_nothrow_destructible_v<T>,
                "a ring's items must be nothrow move-constructible");

 public:
  using value_type = T;

  PARKLOT_INTERNAL_HIDDEN static constexpr std::size_t kMaxCapacity = kMaxRingCapacity;

  explicit RingCore(std::size_t capacity) : ring_(capacity) {}
  RingCore(const RingCore&) = delete;
  RingCore& operator=(const RingCore&) = delete;

  ~RingCore() {
    if constexpr (!std::is_trivially_destructible_v<T>) clear();
  }

  template <std::convertible_to<T> U = T>
  [[nodiscard]] bool try_push(U&& item) {
    if constexpr (std::is_nothrow_constructible_v<T, U>) {
      return try_emplace(std::forward<U>(item));
    } else {
      return try_emplace(convert(item));
    }
  }

  // A claim cannot be given back, so a constructor that may throw must run before the claim.
  template <typename... Args>
  [[nodiscard]] bool try_emplace(Args&&... args) {
    if constexpr (std::is_nothrow_constructible_v<T, Args...>) {
      return push_from(InThrong::kSpins, std::forward<Args>(args)...);
    } else {
      std::optional<T> item(std::in_place, std::forward<Args>(args)...);
      return try_emplace(std::move(*item));
    }
  }

  [[nodiscard]] std::optional<T> try_pop() noexcept {
    std::optional<T> item;
    pop_into(item);
    return item;
  }

  [[nodiscard]] std::size_t try_push_many(std::span<T> items) noexcept {
    return push_some(items, InThrong::kSpins);
  }

  template <std::output_iterator<T> Out>
  [[nodiscard]] std::size_t try_pop_many(Out out, std::size_t most) noexcept {
    return pop_some(out, most, InThrong::kSpins);
  }

  std::optional<T> push_overwrite(T item) noexcept {
    std::optional<T> evicted;
    const auto attempt = [&] { return try_emplace(std::move(item)) || try_replace(item, evicted); };
    if (!attempt()) {
      const auto outlook = [this] {
        return ring_.can_evict() ? Outlook::kGo : ring_.push_outlook();
      };
      ring_.sleepers().finish({RingSleepers::kOverwriters, attempt, outlook, [] { return false; }});
    }
    return evicted;
  }

  [[nodiscard]] std::size_t size() const noexcept { return ring_.size(); }
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }
  [[nodiscard]] std::size_t capacity() const noexcept { return ring_.capacity(); }

  void clear() noexcept {
    for (std::size_t left = size(); left != 0 && try_pop().has_value();) --left;
  }

 protected:
  // Makes an item without using up `from`, where its type allows.
  template <typename U>
  static T convert(U& from) {
    if constexpr (std::is_constructible_v<T, U&>) {
      return T(from);
    } else {
      return T(std::move(from));
    }
  }

  template <typename... Args>
  bool push_from(InThrong in_throng, Args&&... args) noexcept {
    const auto claim = ring_.claim_push(in_throng);
    if (!claim) return false;
    fill(claim, std::forward<Args>(args)...);
    return true;
  }

  bool pop_into(std::optional<T>& item, InThrong in_throng = InThrong::kSpins) noexcept {
    const auto claim = ring_.claim_pop(in_throng);
    if (!claim) return false;
    take(claim, item);
    notify(RingSleepers::kProducers, ring_.finish_pop(claim));
    return true;
  }

  // These two make one claim, unless the ring cannot count that many cells, and wake once.
  std::size_t push_some(std::span<T> items, InThrong in_throng) noexcept {
    std::size_t pushed = 0;
    bool own_side_too = false;
    for (bool goes_on = !items.empty(); goes_on; in_throng = InThrong::kSpins) {
      const auto run = ring_.claim_pushes(items.size() - pushed, in_throng);
      if (run.count == 0) break;
      for (std::size_t i = 0; i != run.count; ++i) {
        std::construct_at(static_cast<T*>(ring_.storage_of(run, i)), std::move(items[pushed++]));
      }
      own_side_too |= ring_.finish_pushes(run);
      goes_on = run.is_cut_short;
    }
    if (pushed != 0) notify(RingSleepers::kConsumers, own_side_too);
    return pushed;
  }

  template <typename Out>
  std::size_t pop_some(Out& out, std::size_t most, InThrong in_throng) noexcept {
    std::size_t popped = 0;
    bool own_side_too = false;
    for (bool goes_on = most != 0; goes_on; in_throng = InThrong::kSpins) {
      const auto run = ring_.claim_pops(most - popped, in_throng);
      if (run.count == 0) break;
      // A claim cannot be given back, so the rest of the run would be lost.
      must_not_throw("the output iterator of a pop_many threw an exception", [&] {
        for (std::size_t i = 0; i != run.count; ++i, static_cast<void>(++out)) {
          T* stored = std::launder(static_cast<T*>(ring_.storage_of(run, i)));
          *out = std::move(*stored);
          std::destroy_at(stored);
        }
      });
      popped += run.count;
      own_side_too |= ring_.finish_pops(run);
      goes_on = run.is_cut_short;
    }
    if (popped != 0) notify(RingSleepers::kProducers, own_side_too);
    return popped;
  }

  Ring ring_;

 private:
  using Claim = typename Ring::Claim;

  // Wakes a sleeper of `side`, or of both sides, and any overwriters.
  void notify(RingSleepers::Sides side, bool own_side_too) noexcept {
    constexpr RingSleepers::Sides kBoth = RingSleepers::kConsumers | RingSleepers::kProducers;
    ring_.sleepers().notify((own_side_too ? kBoth : side) | RingSleepers::kOverwriters);
  }

  template <typename... Args>
  void fill(Claim claim, Args&&... args) noexcept {
    // Items are made inside the standard library, here and in try_emplace, so that `push(1)` into a
    // ring of bytes draws no -Wconversion warning, as with a standard container.
    std::construct_at(static_cast<T*>(claim.storage()), std::forward<Args>(args)...);
    notify(RingSleepers::kConsumers, ring_.finish_push(claim));
  }

  static void take(Claim claim, std::optional<T>& item) noexcept {
    T* stored = std::launder(static_cast<T*>(claim.storage()));
    item.emplace(std::move(*stored));
    std::destroy_at(stored);
  }

  // Evicts and pushes as one step, so that no other producer can take the room in between.
  bool try_replace(T& item, std::optional<T>& evicted) noexcept {
    Claim claim;
    {
      const ScopedLock lock(ring_.sleepers().eviction);
      if (ring_.is_closed()) {
        evicted.emplace(std::move(item));
        return true;
      }
      claim = ring_.claim_oldest_if_full();
      if (!claim) return false;
      take(claim, evicted);
      claim = ring_.reuse(claim);
    }
    fill(claim, std::move(item));
    // The eviction was also a pop, and other operations may have been waiting for it to finish.
    notify(RingSleepers::kProducers, true);
    return true;
  }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_
