// The diagnostics' room in the table. The core calls the hooks in this folder in every build. They
// do next to nothing until the opt-in library, in ../records/, installs its observers here.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_STATE_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_STATE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

class OrderGraph;
struct LastingProfile;
struct OrderCycle;
struct ThreadRecord;

// Is told of a wait for a lock, by the thread that waited. See contention.h. In both, `name` is
// that of a custom lock, or null.
using ContentionObserver = void (*)(Key lock, const char* name, Nanos start, Nanos end);
// Is told how long a hold has kept others waiting, by the thread that ends it. See blame.h.
using BlameObserver = void (*)(Key lock, const char* name, WaitTotal waiting);
// Is told of locks that are taken in conflicting orders. See lock_order.h.
using OrderObserver = void (*)(const OrderCycle&);
// Writes up to `most` of the calling thread's return addresses, and returns how many.
using Unwinder = std::size_t (*)(void** frames, std::size_t most);

// Waiting for `lock` that the next release of `word` is to be charged with. See blame.h.
struct alignas(4 * sizeof(Nanos)) PendingCharge {
  std::atomic<const void*> word;
  std::atomic<const void*> lock;
  std::atomic<Nanos> waited;
  std::atomic<Nanos> since;  // When the first of it began.
};

// Nothing here is behind the seam, since no protocol depends on it.
struct HookState {
  // Read by every slow path and seldom written.
  struct {
    std::atomic<ContentionObserver> contention;
    std::atomic<bool> wants_every_wait;  // And not only those that a profile would record.
    std::atomic<BlameObserver> blame;
    std::atomic<Nanos> blame_began;
    std::atomic<const LastingProfile*> lasting;  // See records/recorder.h.
    std::atomic<OrderObserver> order;
    std::atomic<Unwinder> unwinder;  // For the checked build.
  } observers;

  alignas(kCacheLine) std::array<PendingCharge, (kBuckets + 7) / 8> pending_charges;
  // See holders.h.
  std::array<std::atomic<ThreadRecord*>, (kBuckets + 3) / 4> thread_records;
  // Mapped when a checked build first needs it. See lock_order.h.
  std::atomic<OrderGraph*> order_graph;
  // How many of the threads' lock_order::Holds name a lock of each bucket.
  std::array<std::atomic<std::uint32_t>, kBuckets> ordered_holds;
};

inline HookState& hook_state() noexcept { return table().hooks.as<HookState>(); }

// A process may have several copies of the diagnostics. These leave another's observer in place.
template <typename Observer>
void install_if_none(std::atomic<Observer>& place, Observer own) {
  Observer none = nullptr;
  place.compare_exchange_strong(none, own);
}

template <typename Observer>
void remove_if_own(std::atomic<Observer>& place, Observer own) {
  place.compare_exchange_strong(own, nullptr);
}

// For the checked build, whose stacks are empty unless the diagnostics are there to name them.
inline std::size_t capture_for_reports(void** frames, std::size_t most) noexcept {
  const Unwinder unwinder = hook_state().observers.unwinder.load(kAcquire);
  return unwinder != nullptr ? unwinder(frames, most) : 0;
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_STATE_H_
