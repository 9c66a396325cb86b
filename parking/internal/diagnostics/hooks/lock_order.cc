#include "parklot/parking/internal/diagnostics/hooks/lock_order.h"

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <mutex>
#include <utility>

#include "parklot/parking/internal/diagnostics/hooks/holders.h"
#include "parklot/parking/internal/diagnostics/hooks/known_bit.h"
#include "parklot/parking/internal/diagnostics/hooks/order_graph.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal::lock_order {
namespace {

std::atomic<std::uint32_t>& holds_near(const void* lock) {
  return hook_state().ordered_holds[bucket_of(lock)];
}

}  // namespace

// All is relaxed. A hold is taken out by another thread only if the lock has passed to that thread,
// and the program must have ordered that.

void Holds::add(Key lock) noexcept {
  std::size_t entry = 0;
  while (entry != locks_.size() && locks_[entry].load(kRelaxed) != nullptr) ++entry;
  if (entry == locks_.size()) return;
  holds_near(lock.address()).fetch_add(1, kRelaxed);
  if (entry >= end()) end_.store(entry + 1, kRelaxed);
  kinds_[entry] = kind_of(lock);
  locks_[entry].store(lock.address(), kRelaxed);
}

bool Holds::remove(const void* lock) noexcept {
  for (std::size_t entry = 0; entry != end(); ++entry) {
    const void* seen = locks_[entry].load(kRelaxed);
    if (seen == lock && locks_[entry].compare_exchange_strong(seen, nullptr, kRelaxed)) {
      holds_near(lock).fetch_sub(1, kRelaxed);
      return true;
    }
  }
  return false;
}

void Holds::clear() noexcept {
  for (std::size_t entry = 0; entry != end(); ++entry) {
    if (const void* lock = at(entry).address()) remove(lock);
  }
}

#ifdef PARKLOT_CHECKED

namespace {

OrderGraph& the_graph() {
  // At a fork, another thread may have been half way through changing it.
  notice_fork(table().hooks,
              [](std::uintptr_t) { hook_state().order_graph.store(nullptr, kRelaxed); });
  std::atomic<OrderGraph*>& shared = hook_state().order_graph;
  // Acquire: pairs with the release below, so that the memory is mapped when we use it.
  OrderGraph* graph = shared.load(kAcquire);
  if (graph != nullptr) return *graph;
  // The loser of a race leaves its pages untouched, so they cost no memory.
  auto* fresh = static_cast<OrderGraph*>(map_zeroes(sizeof(OrderGraph)));
  return shared.compare_exchange_strong(graph, fresh, kAcqRel, kAcquire) ? *fresh : *graph;
}

// Calls `use(graph, holds)`, unless the thread is in such a call already.
template <typename Use>
void use_graph(Key lock, Use use) {
  if (!has_room_for_known_bit(lock)) return;
  const OwnRecord own;
  if (std::exchange(own->is_checking_order, true)) return;
  compiler_fence();
  use(the_graph(), own->ordered);
  compiler_fence();
  own->is_checking_order = false;
}

template <typename Visit>
void for_each_thread(Visit visit) {
  for (const auto& list : hook_state().thread_records) {
    // Acquire: as in holders.cc.
    for (ThreadRecord* record = list.load(kAcquire); record != nullptr; record = record->next) {
      visit(record->ordered);
    }
  }
}

// Under the graph's lock.
void forget_address(OrderGraph& graph, const void* lock) {
  graph.forget(lock);
  if (holds_near(lock).load(kRelaxed) == 0) return;
  for_each_thread([lock](Holds& holds) {
    while (holds.remove(lock)) {
    }
  });
}

// Under the graph's lock. In a cycle that is about to deadlock, every lock is held.
void see_held_locks(OrderGraph& graph) {
  for_each_thread([&graph](const Holds& holds) {
    for (std::size_t entry = 0; entry != holds.end(); ++entry) {
      if (const void* lock = holds.address_at(entry)) graph.see(lock);
    }
  });
}

// The bit is set under the graph's lock. So whoever sees it, and then takes that lock, finds the
// earlier lock forgotten.
void introduce(OrderGraph& graph, Key lock) {
  if (is_known(lock)) return;
  const std::lock_guard guard(graph);
  if (is_known(lock)) return;
  forget_address(graph, lock.address());
  set_known(lock);
}

// For a program without the diagnostics library, or whose allocator takes parklot's locks.
void warn_of(const OrderCycle& cycle) {
  std::array<char, 320> line{};
  static_cast<void>(std::snprintf(
      line.data(), line.size(),
      "lock-order inversion: the lock at %p is asked for while the one at %p is held, and earlier "
      "it was the other way round%s. Stacks need the diagnostics library, and an allocator that "
      "does not use parklot",
      cycle.steps[0].wanted.address(), cycle.steps[0].held.address(),
      cycle.length == 2 ? "" : ", through other locks"));
  warn(line.data());
}

void report(const OrderCycle& cycle) {
  // Acquire: pairs with the release that installs it.
  const OrderObserver tell = hook_state().observers.order.load(kAcquire);
  tell != nullptr ? tell(cycle) : warn_of(cycle);
}

// Out of line, since its frame is large.
PARKLOT_INTERNAL_NOINLINE void add_step(OrderGraph& graph, const Holds& holds, std::size_t entry,
                                        Key wanted) {
  const KeepErrno keep;
  OrderStep step{{}, wanted, system_thread_id(this_thread_id()), {}};
  // Not under the graph's lock, since some systems' unwinders take locks of their own.
  step.stack.depth = capture_for_reports(step.stack.frames.data(), step.stack.frames.size());
  OrderCycle cycle;
  {
    const std::lock_guard guard(graph);
    // Only now, because the hold may have been forgotten meanwhile.
    step.held = holds.at(entry);
    if (step.held.address() == nullptr) return;
    const bool is_inverted = graph.add(step, cycle);
    if (graph.has_had_a_suspect()) see_held_locks(graph);
    if (!is_inverted) return;
  }
  report(cycle);
}

// Out of line for the same reason.
PARKLOT_INTERNAL_NOINLINE void report_proved_cycles(OrderGraph& graph, const void* lock_in_use) {
  const KeepErrno keep;
  for (OrderCycle cycle;; report(cycle)) {
    const std::lock_guard guard(graph);
    graph.see(lock_in_use);
    if (!graph.take_proved_cycle(cycle)) return;
  }
}

bool is_new_step(OrderGraph& graph, const void* held, const void* wanted) {
  const std::lock_guard guard(graph);
  return !graph.renew(held, wanted);
}

}  // namespace

void check(Key lock) noexcept {
  use_graph(lock, [lock](OrderGraph& graph, const Holds& holds) {
    introduce(graph, lock);
    // A recursive read does not wait, and any other relocking is for find_deadlocks().
    for (std::size_t entry = 0; entry != holds.end(); ++entry) {
      if (holds.at(entry) == lock) return;
    }
    for (std::size_t entry = 0; entry != holds.end(); ++entry) {
      const void* held = holds.at(entry).address();
      if (held != nullptr && is_new_step(graph, held, lock.address())) {
        add_step(graph, holds, entry, lock);
      }
    }
    if (graph.has_had_a_suspect()) report_proved_cycles(graph, lock.address());
  });
}

void note_taken(Key lock) noexcept {
  use_graph(lock, [lock](OrderGraph& graph, Holds& holds) {
    introduce(graph, lock);
    holds.add(lock);
  });
}

void note_release(Key lock) noexcept {
  use_graph(lock, [lock](OrderGraph& graph, Holds& holds) {
    if (holds.remove(lock.address())) return;
    const std::lock_guard guard(graph);
    forget_address(graph, lock.address());
  });
}

#endif  // PARKLOT_CHECKED

}  // namespace parklot::internal::lock_order
