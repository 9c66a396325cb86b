// The orders in which locks have been taken. See lock_order.h.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_ORDER_GRAPH_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_ORDER_GRAPH_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/lot/word_lock.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal {

// A thread asked for one lock while it held another.
struct OrderStep {
  Key held;
  Key wanted;
  std::uint64_t thread = 0;  // A system_thread_id().
  Stack stack;
};

// Each step wants the lock that the next one holds, and the last wants that of the first.
struct OrderCycle {
  std::array<OrderStep, 12> steps;
  std::size_t length = 0;
};

// Zero bytes are an empty graph, and it never allocates. When it is full, a new step replaces one
// that has not been seen for long. Use it under its lock.
//
// Nothing tells the graph that a lock is gone. When a step closes a cycle, its own two locks exist,
// but any others may not. So a step that closes a cycle of three or more only becomes a *suspect*.
// Its cycle is proved once each of the other locks has been seen since.
class PARKLOT_INTERNAL_API OrderGraph {
 public:
  static constexpr std::size_t kCapacity = 8192;

  void lock() noexcept;
  void unlock() noexcept;

  // Removes every step from or to the lock.
  void forget(const void* lock) noexcept;

  // Whether the graph has that step. If so, it counts as seen again.
  bool renew(const void* held, const void* wanted) noexcept;

  // If the step is new and the graph has its opposite, returns true with the two, this one first.
  // The step is then remembered, but is in no later cycle of more than two.
  bool add(const OrderStep& step, OrderCycle& cycle) noexcept;

  // Until this is true, the next two functions have nothing to do. It needs no lock.
  [[nodiscard]] bool has_had_a_suspect() const noexcept {
    // Relaxed: a stale answer only leaves a proof to the lock's next use.
    return has_had_a_suspect_.load(std::memory_order_relaxed);
  }

  // Notes that the lock still exists.
  void see(const void* lock) noexcept;

  // If a suspect has a proved cycle that fits in `cycle`, returns true with the shortest such,
  // which begins with that step. The step is then in no later cycle of more than two.
  bool take_proved_cycle(OrderCycle& cycle) noexcept;

 private:
  static constexpr unsigned kHashBits = 12;

  // Every edge is in three hash chains.
  enum Chain : std::uint8_t { kByHeld, kByWanted, kByBoth, kChains };

  struct Edge {
    struct Links {
      Edge* next;
      Edge** pointer_to_this;
    };
    std::array<Links, kChains> links;
    bool is_recent;
    bool has_closed_a_cycle;
    // The value of `clock_` when it was added, and when its held lock was last seen.
    std::uint64_t added_at;
    std::uint64_t seen_at;

    // For the search that last reached it.
    std::uint8_t distance;
    std::uint64_t search;
    Edge* reached_from;
    Edge* next_in_line;  // Also links the free edges.

    OrderStep step;
  };

  Edge*& head(Chain chain, const void* held, const void* wanted) noexcept;
  [[nodiscard]] Edge* find(const void* held, const void* wanted) noexcept;
  [[nodiscard]] const Edge* find_path(const void* from, const void* to,
                                      std::uint64_t proved_for) noexcept;
  Edge& make_room() noexcept;
  void remove(Edge& edge) noexcept;

  WordLock lock_;
  std::array<std::array<Edge*, std::size_t{1} << kHashBits>, kChains> heads_;
  Edge* free_;
  std::size_t used_;  // The edges beyond this many have never been touched.
  std::size_t next_victim_;
  std::uint64_t searches_;
  std::uint64_t clock_;  // Counts the steps that have been added.

  // The latest suspects. One whose cycle ran through a lock that is gone stays until it is
  // replaced.
  std::array<Edge*, 64> suspects_;
  std::size_t next_suspect_;
  std::uint64_t last_suspect_at_;
  bool may_have_a_proof_;
  std::atomic<bool> has_had_a_suspect_;

  std::array<Edge, kCapacity> edges_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_ORDER_GRAPH_H_
