// The operations that RingBuffer, RingQueue and CompactRingQueue all have.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/scoped_lock.h"

namespace parklot::internal {

// Any number of threads may push and pop at once, and items come out in the order in which their
// pushes began. The ring must outlive every call on it.
//
// The try forms never wait for another thread. So while a thread is stalled in the middle of a
// push, try_pop may find nothing although later pushes have finished; and while one is stalled in a
// pop, try_push may find no room although later pops have. The waiting forms carry on when it does.
template <typename Ring>
class RingCore {
  using T = typename Ring::Item;
  static_assert(std::is_nothrow_move_constructible_v<T> && std::is_nothrow_destructible_v<T>,
                "a ring's items must be nothrow move-constructible");

 public:
  using value_type = T;

  // 2^30, or 2^20 on 32-bit targets.
  PARKLOT_INTERNAL_HIDDEN static constexpr std::size_t kMaxCapacity = kMaxRingCapacity;

  // Rounds `capacity` up to a power of two, all of which is usable, and makes the one allocation.
  // Throws std::invalid_argument for zero and std::length_error beyond kMaxCapacity; without
  // exceptions, prints the same message and aborts.
  explicit RingCore(std::size_t capacity) : ring_(capacity) {}
  RingCore(const RingCore&) = delete;
  RingCore& operator=(const RingCore&) = delete;

  ~RingCore() {
    if constexpr (!std::is_trivially_destructible_v<T>) clear();
  }

  // False if the ring is full or closed, and `item` is then untouched. The exception is an item of
  // another type whose conversion may throw and takes only an rvalue: make the T first.
  template <std::convertible_to<T> U = T>
  [[nodiscard]] bool try_push(U&& item) {
    if constexpr (std::is_nothrow_constructible_v<T, U>) {
      return try_emplace(std::forward<U>(item));
    } else {
      return try_emplace(convert(item));
    }
  }

  // A constructor that may throw runs before a cell is claimed, so it uses up its arguments even if
  // the push is then refused.
  template <typename... Args>
  [[nodiscard]] bool try_emplace(Args&&... args) {
    if constexpr (std::is_nothrow_constructible_v<T, Args...>) {
      const auto claim = ring_.claim_push();
      if (!claim) return false;
      fill(claim, std::forward<Args>(args)...);
      return true;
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

  // Pushes, and if the ring is full, removes and returns the oldest item to make room. Waits only
  // for threads that are in the middle of an operation. A closed queue returns `item` itself.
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

  // Pushes begun less pops begun. Exact only while no other thread is using the ring.
  [[nodiscard]] std::size_t size() const noexcept { return ring_.size(); }
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }
  [[nodiscard]] std::size_t capacity() const noexcept { return ring_.capacity(); }

  // Pops the items that are there now. It ends even if producers keep pushing.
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

  bool pop_into(std::optional<T>& item) noexcept {
    const auto claim = ring_.claim_pop();
    if (!claim) return false;
    take(claim, item);
    notify(RingSleepers::kProducers, ring_.finish_pop(claim));
    return true;
  }

  Ring ring_;

 private:
  using Claim = typename Ring::Claim;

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
    // Ours was also a pop, and may have been holding up others.
    notify(RingSleepers::kProducers, true);
    return true;
  }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_
