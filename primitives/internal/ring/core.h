// The operations that RingBuffer, RingQueue and CompactRingQueue all have. ring_buffer.h and
// ring_queue.h say what they promise.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <iterator>
#include <memory>
#include <new>
#include <optional>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/internal/ring/throwing.h"
#include "parklot/primitives/scoped_lock.h"

namespace parklot::internal {

// `Ring` is SequenceRing or PackedRing, which hand out claims on their cells: see parts.h. Each
// operation here claims a cell, moves the item in or out, finishes the claim, and then wakes any
// sleeper that was waiting for that.
//
// A claim cannot be given back, so nothing that may throw runs under one:
//
// - A constructor that may throw runs before the ring is touched, if a refused push can then still
//   leave its arguments as they were (throwing.h). Otherwise it runs in the next free cell, under
//   the ring's mutex, while the producers' end is frozen (parts.h).
// - If the item's move may throw, every push is of that second kind. Every pop takes the ring's
//   mutex too, moves the oldest item out, and only then claims its cell.
// - An output iterator that may throw is given one item at a time, after its pop has finished, so a
//   throw loses that item. There are two exceptions. A vector is grown first and then given a whole
//   run. And an item whose move may throw is written straight from its cell, under the mutex.
template <typename Ring>
class RingCore {
  using T = typename Ring::Item;
  static_assert(std::is_move_constructible_v<T> && std::is_nothrow_destructible_v<T>,
                "a ring's items must be move-constructible, and their destructor must not throw");

 public:
  using value_type = T;

  PARKLOT_INTERNAL_HIDDEN static constexpr std::size_t kMaxCapacity = kMaxRingCapacity;

  explicit RingCore(std::size_t capacity) : ring_(capacity) {}
  RingCore(const RingCore&) = delete;
  RingCore& operator=(const RingCore&) = delete;

  ~RingCore() {
    // Another thread may see that the ring is closed before close() has let go of the mutex.
    if (ring_.sleepers().is_closing()) ring_.sleepers().outwait_mutex();
    if constexpr (!std::is_trivially_destructible_v<T>) clear();
  }

  template <std::convertible_to<T> U = T>
  [[nodiscard]] bool try_push(U&& item) {
    if constexpr (CopiesFirst<T, U>) {
      return push_from(Caller::kTrying, T(item));
    } else {
      return push_from(Caller::kTrying, std::forward<U>(item));
    }
  }

  template <typename... Args>
  [[nodiscard]] bool try_emplace(Args&&... args) {
    if constexpr (MovesSafely<T> && !BuildsSafely<T, Args...> && (Lendable<Args> && ...)) {
      std::optional<T> item(std::in_place, lend<Args>(args)...);
      return push_from(Caller::kTrying, std::move(*item));
    } else {
      return push_from(Caller::kTrying, std::forward<Args>(args)...);
    }
  }

  [[nodiscard]] std::optional<T> try_pop() noexcept(MovesSafely<T>) {
    std::optional<T> item;
    pop_into(item, Caller::kTrying);
    return item;
  }

  [[nodiscard]] std::size_t try_push_many(std::span<T> items) noexcept(MovesSafely<T>) {
    return push_some(items, Caller::kTrying);
  }

  template <std::output_iterator<T> Out>
  [[nodiscard]] std::size_t try_pop_many(Out out, std::size_t most) noexcept(WritesSafely<Out, T>) {
    return pop_some(out, most, Caller::kTrying);
  }

  std::optional<T> push_overwrite(T item) noexcept(MovesSafely<T>) {
    std::optional<T> evicted;
    if constexpr (MovesSafely<T>) {
      const auto attempt = [&](Caller /*caller*/) {
        return push_from(Caller::kEntitled, std::move(item)) || try_replace(item, evicted);
      };
      const auto readiness = [this](bool /*leaves_one*/) {
        return ring_.can_evict() ? Readiness::kGo : ring_.push_readiness();
      };
      if (!attempt(Caller::kEntitled)) {
        ring_.sleepers().finish({RingSleepers::kOverwriters, attempt, readiness});
      }
    } else {
      overwrite_under_mutex(item, evicted);
    }
    return evicted;
  }

  [[nodiscard]] std::size_t size() const noexcept { return ring_.size(); }
  [[nodiscard]] bool empty() const noexcept { return size() == 0; }
  [[nodiscard]] std::size_t capacity() const noexcept { return ring_.capacity(); }

  void clear() noexcept {
    const auto discard = [this] {
      if constexpr (MovesSafely<T>) {
        std::optional<T> item;
        return pop_into(item, Caller::kEntitled);
      } else {
        return pop_under_mutex(Caller::kEntitled, [](T& /*oldest*/) {});
      }
    };
    for (std::size_t left = size(); left != 0 && discard();) --left;
  }

 protected:
  // Uses `args` only if it has found room.
  template <typename... Args>
  bool push_from(Caller caller, Args&&... args) noexcept(BuildsSafely<T, Args...>) {
    if constexpr (BuildsSafely<T, Args...>) {
      const Claim claim = ring_.claim_push(caller, leaves_a_cell(caller));
      if (!claim) return false;
      fill(claim, std::forward<Args>(args)...);
      return true;
    } else {
      return push_under_mutex(caller, std::forward<Args>(args)...);
    }
  }

  bool pop_into(std::optional<T>& item, Caller caller) noexcept(MovesSafely<T>) {
    if constexpr (MovesSafely<T>) {
      const Claim claim = ring_.claim_pop(caller, leaves_an_item(caller));
      if (!claim) return false;
      take(claim, item);
      notify(RingSleepers::kProducers, ring_.finish_pop(claim));
      return true;
    } else {
      return pop_under_mutex(caller, [&item](T& oldest) { item.emplace(std::move(oldest)); });
    }
  }

  std::size_t push_some(std::span<T> items, Caller caller) noexcept(MovesSafely<T>) {
    if constexpr (MovesSafely<T>) {
      return push_runs(items, caller);
    } else {
      return push_some_under_mutex(items, caller);
    }
  }

  template <typename Out>
  std::size_t pop_some(Out& out, std::size_t most, Caller caller) noexcept(WritesSafely<Out, T>) {
    if constexpr (WritesSafely<Out, T>) {
      return pop_runs(out, most, caller);
    } else if constexpr (AppendsToVector<Out, T>) {
      return pop_runs(out, make_room(vector_of(out), most), caller);
    } else {
      // The bound makes it end even if producers keep up.
      const std::size_t bound = (std::min)(most, capacity());
      std::size_t popped = 0;
      for (; popped != bound && pop_through(out, caller); ++popped) static_cast<void>(++out);
      return popped;
    }
  }

  Ring ring_;

 private:
  using Claim = typename Ring::Claim;

  bool leaves_a_cell(Caller caller) noexcept {
    return ring_.sleepers().must_leave_one(RingSleepers::kProducers, caller);
  }

  bool leaves_an_item(Caller caller) noexcept {
    return ring_.sleepers().must_leave_one(RingSleepers::kConsumers, caller);
  }

  static T& item_at(void* storage) noexcept { return *std::launder(static_cast<T*>(storage)); }

  // Wakes a sleeper of `side`, or of both sides, and an overwriter.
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
    T& stored = item_at(claim.storage());
    item.emplace(std::move(stored));
    std::destroy_at(std::addressof(stored));
  }

  // These two make one claim, unless the ring cannot count that many cells, and wake once.
  std::size_t push_runs(std::span<T> items, Caller caller) noexcept {
    std::size_t pushed = 0;
    bool own_side_too = false;
    for (bool goes_on = !items.empty(); goes_on;) {
      const auto run = ring_.claim_pushes(items.size() - pushed, caller, leaves_a_cell(caller));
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
  std::size_t pop_runs(Out& out, std::size_t most, Caller caller) noexcept {
    std::size_t popped = 0;
    bool own_side_too = false;
    for (bool goes_on = most != 0; goes_on;) {
      const auto run = ring_.claim_pops(most - popped, caller, leaves_an_item(caller));
      if (run.count == 0) break;
      for (std::size_t i = 0; i != run.count; ++i, static_cast<void>(++out)) {
        T& stored = item_at(ring_.storage_of(run, i));
        *out = std::move(stored);
        std::destroy_at(std::addressof(stored));
      }
      popped += run.count;
      own_side_too |= ring_.finish_pops(run);
      goes_on = run.is_cut_short;
    }
    if (popped != 0) notify(RingSleepers::kProducers, own_side_too);
    return popped;
  }

  // Grows `vector` to hold what the ring has now, up to `most` items. Returns how many can then be
  // appended without an allocation, which might throw.
  std::size_t make_room(std::vector<T>& vector, std::size_t most) {
    if (vector.capacity() - vector.size() >= most) return most;
    // size() reads the producers' cache line, which a consumer that polls should leave alone.
    if (!ring_.can_pop(1)) return 0;
    const std::size_t needed = vector.size() + (std::min)(most, size());
    if (needed > vector.capacity()) vector.reserve((std::max)(needed, 2 * vector.size()));
    return (std::min)(most, vector.capacity() - vector.size());
  }

  // Pops one item into an iterator that may throw.
  template <typename Out>
  bool pop_through(Out& out, Caller caller) {
    if constexpr (MovesSafely<T>) {
      std::optional<T> item;
      if (!pop_into(item, caller)) return false;
      *out = std::move(*item);
      return true;
    } else {
      return pop_under_mutex(caller, [&out](T& oldest) { *out = std::move(oldest); });
    }
  }

  // Evicts and pushes as one step, so that no other producer can take the room in between.
  bool try_replace(T& item, std::optional<T>& evicted) noexcept {
    Claim claim;
    {
      const ScopedLock lock(ring_.sleepers().mutex);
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

  // ---- Operations that may throw

  // Holds the mutex. Once it has let go, it wakes the sides that have been added to `helped`, also
  // if an exception is on its way.
  struct Exclusive {
    explicit Exclusive(RingSleepers& ring_sleepers) noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS
        : sleepers(&ring_sleepers) {
      sleepers->mutex.lock();
    }
    Exclusive(const Exclusive&) = delete;
    Exclusive& operator=(const Exclusive&) = delete;
    ~Exclusive() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
      sleepers->mutex.unlock();
      if (helped != 0) sleepers->notify(helped | RingSleepers::kOverwriters);
    }

    RingSleepers* sleepers;
    RingSleepers::Sides helped = 0;
  };

  // Thaws the producers' end when its scope ends.
  struct Thaw {
    ~Thaw() { ring->thaw(/*claims=*/is_filled); }

    Ring* ring;
    bool is_filled = false;
  };

  template <typename... Args>
  bool build_in_place(Exclusive& exclusive, Caller caller, Args&&... args) {
    const Claim claim = ring_.freeze(leaves_a_cell(caller));
    if (!claim) return false;
    {
      Thaw thaw{&ring_};
      std::construct_at(static_cast<T*>(claim.storage()), std::forward<Args>(args)...);
      thaw.is_filled = true;
    }
    if (ring_.finish_push(claim)) exclusive.helped |= RingSleepers::kProducers;
    exclusive.helped |= RingSleepers::kConsumers;
    return true;
  }

  // Only for items whose move may throw. No claim is open then, so size() is exact, and nobody else
  // can take the oldest item while `use` has it.
  template <typename Use>
  bool remove_oldest(Exclusive& exclusive, Caller caller, Use use) {
    if (size() <= (leaves_an_item(caller) ? 1U : 0U)) return false;
    T& oldest = item_at(ring_.oldest());
    use(oldest);
    const Claim claim = ring_.claim_pop(Caller::kEntitled, /*leaves_one=*/false);
    std::destroy_at(std::addressof(oldest));
    ring_.finish_pop(claim);
    exclusive.helped |= RingSleepers::kProducers;
    return true;
  }

  // The next three look before they lock, so that polling does not hold up the other side.
  template <typename... Args>
  bool push_under_mutex(Caller caller, Args&&... args) {
    if (!ring_.can_push(1)) return false;
    Exclusive exclusive(ring_.sleepers());
    return build_in_place(exclusive, caller, std::forward<Args>(args)...);
  }

  std::size_t push_some_under_mutex(std::span<T> items, Caller caller) {
    if (!ring_.can_push(1)) return 0;
    Exclusive exclusive(ring_.sleepers());
    std::size_t pushed = 0;
    while (pushed != items.size() && build_in_place(exclusive, caller, std::move(items[pushed]))) {
      ++pushed;
    }
    return pushed;
  }

  template <typename Use>
  bool pop_under_mutex(Caller caller, Use use) {
    if (!ring_.can_pop(1)) return false;
    Exclusive exclusive(ring_.sleepers());
    return remove_oldest(exclusive, caller, use);
  }

  void overwrite_under_mutex(T& item, std::optional<T>& evicted) {
    const auto evict = [&evicted](T& which) { evicted.emplace(std::move(which)); };
    Exclusive exclusive(ring_.sleepers());
    if (ring_.is_closed()) return evict(item);
    if (size() == capacity()) remove_oldest(exclusive, Caller::kEntitled, evict);
    build_in_place(exclusive, Caller::kEntitled, std::move(item));
  }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_CORE_H_
