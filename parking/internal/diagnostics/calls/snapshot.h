// A copy of every waiter in the lot, all taken at one instant.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_SNAPSHOT_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_SNAPSHOT_H_

#include <cstddef>
#include <vector>

#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// Copies the waiters for which `bool is_wanted(const Waiter&)`. That and `Entry copy(const Waiter&,
// Nanos now)` run under every queue's lock. They must not allocate, since the allocator may itself
// park.
template <typename Entry, typename IsWanted, typename Copy>
std::vector<Entry> snapshot(IsWanted is_wanted, Copy copy) {
  std::vector<Entry> entries;
  for (;;) {
    std::size_t waiters = 0;
    Nanos now = 0;
    lot::visit_all([&](const Waiter& waiter) {
      if (!is_wanted(waiter)) return;
      if (waiters == 0) now = steady_now();
      if (++waiters <= entries.capacity()) entries.push_back(copy(waiter, now));
    });
    if (waiters == entries.size()) return entries;
    entries.clear();
    entries.reserve(2 * waiters);
  }
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_CALLS_SNAPSHOT_H_
