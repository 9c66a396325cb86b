#include "parklot/parking/internal/diagnostics/records/lock_table.h"

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// Adds the time to the counter of that name. If that has to replace another, it first calls
// `on_replace(counter, its_time)`.
template <typename Counters, typename OnReplace>
auto& count_in(Counters& counters, std::uintptr_t name, Nanos time, OnReplace on_replace) {
  for (;;) {
    auto* chosen = counters.data();
    for (auto& counter : counters) {
      const bool is_own = counter.name.load(kRelaxed) == name;
      if (is_own || counter.rank.load(kRelaxed) < chosen->rank.load(kRelaxed)) chosen = &counter;
      if (is_own) break;
    }
    std::uintptr_t old_name = chosen->name.load(kRelaxed);
    if (old_name != name) {
      if (!chosen->name.compare_exchange_weak(old_name, name, kRelaxed)) continue;
      if (old_name != 0) on_replace(*chosen, chosen->time.exchange(0, kRelaxed));
    }
    chosen->time.fetch_add(time, kRelaxed);
    chosen->rank.fetch_add(time, kRelaxed);
    return *chosen;
  }
}

template <typename Counter>
void reset_counter(Counter& counter) {
  counter.name.store(0, kRelaxed);
  counter.time.store(0, kRelaxed);
  counter.rank.store(0, kRelaxed);
}

}  // namespace

void LockTable::Cell::clear_details() noexcept {
  kind.store(KeyKind::kUser, kRelaxed);
  custom_name.store(0, kRelaxed);
  module.store(0, kRelaxed);
  waits.store(0, kRelaxed);
  longest.store(0, kRelaxed);
  for (Counter& stack : stacks) reset_counter(stack);
}

void LockTable::add(Key lock, Labels labels, std::optional<std::size_t> stack, WaitTotal waiting,
                    Nanos length) noexcept {
  const Nanos time = waiting.time;
  const auto drop = [this](Cell& replaced, Nanos its_time) {
    dropped_time_.fetch_add(its_time, kRelaxed);
    replaced.clear_details();
  };
  Cell& cell = count_in(sets_[hash_of_address(lock.address(), kSetBits)],
                        reinterpret_cast<std::uintptr_t>(lock.address()), time, drop);
  // A release that collects a pending charge (blame.h) knows only the address.
  if (kind_of(lock) != KeyKind::kUser) cell.kind.store(kind_of(lock), kRelaxed);
  if (labels.name != 0) cell.custom_name.store(labels.name, kRelaxed);
  if (labels.module != 0) cell.module.store(labels.module, kRelaxed);
  cell.waits.fetch_add(waiting.waits, kRelaxed);
  for (Nanos longest = cell.longest.load(kRelaxed); longest < length;) {
    if (cell.longest.compare_exchange_weak(longest, length, kRelaxed)) break;
  }
  if (stack) count_in(cell.stacks, *stack + 1, time, [](Counter&, Nanos) {});
}

void LockTable::zero() noexcept {
  for (auto& set : sets_) {
    for (Cell& cell : set) {
      if (cell.rank.load(kRelaxed) == 0) continue;  // So that its page stays untouched.
      reset_counter(cell);
      cell.clear_details();
    }
  }
  dropped_time_ = 0;
}

}  // namespace parklot::internal
