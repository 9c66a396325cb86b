#include "parklot/parking/internal/fence/heat.h"

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <span>

#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/fence/tuning.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace {

// Set in a pin count while its flag is being cooled.
constexpr std::uint32_t kCooling = 1U << 31;
// Set while the flag may be kPinned, so that whoever drops the last pin sees to that.
constexpr std::uint32_t kMarked = 1U << 30;

bool is_fenced(Heat heat) { return heat == Heat::kHot || heat == Heat::kPinned; }

// Every flag is valid with nobody parked. It writes only where it must, so that untouched pages
// stay shared with the parent.
void forget_pins(std::uintptr_t /*survivor*/) {
  FenceState& state = fence_state();
  for (auto& pins : state.pins) {
    if (pins.load(kRelaxed) != 0) pins.store(0, kRelaxed);
  }
  for (auto& heat : state.heat) {
    if (heat.load(kRelaxed) == Heat::kPinned) heat.store(Heat::kHot, kRelaxed);
  }
  state.lock.forget_holder();
}

// Call it before using a pin or the lock.
void forget_pins_if_forked() { notice_fork(table().fence, forget_pins); }

// The functions from here to warm() need FenceState::lock, which guards every change to a flag.

void cool(std::uint32_t index) {
  FenceState& state = fence_state();
  std::uint32_t unpinned = 0;
  // Acquire: pairs with the release in drop(), so the last waiter has left its queue.
  if (!state.pins[index].compare_exchange_strong(unpinned, kCooling, kAcquire, kRelaxed)) return;
  state.heat[index].store(Heat::kCold, kRelaxed);
  // Release: whoever pins the flag from now on sees that it is cold.
  state.pins[index].fetch_sub(kCooling, kRelease);
}

// For a hot flag. Without the fence it can never cool, which is as good as a pin.
void mark_as_pinned(std::uint32_t index) {
  FenceState& state = fence_state();
  if (state.fence_works.load(kRelaxed)) {
    std::uint32_t pins = state.pins[index].load(kRelaxed);
    if (pins == 0 ||
        !state.pins[index].compare_exchange_strong(pins, pins | kMarked, kRelaxed, kRelaxed)) {
      return;
    }
  }
  // Release: as for kHot, in try_to_warm().
  state.heat[index].store(Heat::kPinned, kRelease);
}

void unmark(std::uint32_t index) {
  FenceState& state = fence_state();
  state.pins[index].fetch_and(~kMarked, kRelaxed);
  Atomic<Heat>& heat = state.heat[index];
  if (heat.load(kRelaxed) == Heat::kPinned) heat.store(Heat::kHot, kRelease);  // Release: as above.
}

// For a fence that has just ended: notes whether it was slow, puts off the cooling of flags, and
// adds to the debt.
void pay_for_fence(Nanos began) {
  const Nanos now = steady_now();
  const std::uint32_t slow = fence_costs.slow_fences;
  fence_costs.slow_fences = now - began > tuning::kSlowFence ? slow + 1 : std::max(slow, 1U) - 1;
  // One slow fence may only have been preempted, or have had to register the process.
  const Nanos took = std::min<Nanos>(now - began, tuning::kSlowestFence);
  const Nanos price =
      std::min<Nanos>(took, fence_costs.last_fence_took) * tuning::kTimePerFenceTime;
  fence_costs.last_fence_took = took;
  fence_costs.debt_ends = std::max<Nanos>(fence_costs.debt_ends, now) + price;
  fence_state().coolings = 0;
  fence_state().next_cooling.store(now + std::max<Nanos>(price, tuning::kCoolingDelay), kRelaxed);
}

// Makes the flags from `first` up to `last` hot, with one fence. False if that was refused.
bool try_to_warm(std::uint32_t first, std::uint32_t last) {
  const auto flags = std::span(fence_state().heat).subspan(first, last - first);
  for (auto& heat : flags) {
    if (heat.load(kRelaxed) == Heat::kCold) heat.store(Heat::kWarming, kRelaxed);
  }
  const Nanos began = steady_now();
  if (!process_fence()) return false;
  // Release: a parker that sees hot also sees the stores that the fence flushed.
  for (auto& heat : flags) heat.store(Heat::kHot, kRelease);
  pay_for_fence(began);
  return true;
}

// Makes every flag hot for good.
void give_up_fence() {
  FenceState& state = fence_state();
  if (!try_to_warm(0, kBuckets)) {
    outwait_store_buffers();
    for (auto& heat : state.heat) heat.store(Heat::kHot, kRelease);
  }
  // Last, so that a child forked half way through finishes the job.
  state.fence_works.store(false, kRelaxed);
}

void warm(std::uint32_t index) {
  FenceState& state = fence_state();
  if (is_fenced(state.heat[index].load(kRelaxed))) return;
  if (fence_costs.slow_fences >= tuning::kMostSlowFences) return give_up_fence();
  const bool is_in_debt = fence_costs.debt_ends - steady_now() > tuning::kMostFenceDebt;
  if (!(is_in_debt ? try_to_warm(0, kBuckets) : try_to_warm(index, index + 1))) give_up_fence();
}

// A new table has every flag hot. The first copy of the library to load cools them all, if the
// system has the fence.
PARKLOT_INTERNAL_AT_LOAD(start_cold) {
  forget_pins_if_forked();
  const std::lock_guard guard(fence_state().lock);
  if (fence_state().started) return;
  fence_state().started = true;
  if (!prepare_process_fence()) return;
  fence_state().fence_works.store(true, kRelaxed);
  for (std::uint32_t index = 0; index < kBuckets; ++index) cool(index);
}

}  // namespace

HeatPin::HeatPin(const void* lock, IfHot /*tag*/) noexcept
    : lock_(lock), fork_epoch_(fork_epoch()) {
  forget_pins_if_forked();
  FenceState& state = fence_state();
  const std::uint32_t index = bucket_of(lock);
  // We must not trust a kHot that cool() is replacing. If cool() starts after this addition, it
  // finds the pin and gives up. If it is in progress, we see kCooling. If it has ended, this
  // acquire pairs with its release, so we read the kCold that it stored.
  const bool cooling = (state.pins[index].fetch_add(1, kAcquire) & kCooling) != 0;
  is_hot_ = !cooling && is_fenced(state.heat[index].load(kAcquire));
}

HeatPin::HeatPin(const void* lock) noexcept : HeatPin(lock, IfHot{}) {
  if (is_hot_) return;
  const std::lock_guard guard(fence_state().lock);
  warm(bucket_of(lock));
  is_hot_ = true;
}

HeatPin::~HeatPin() { drop(lock_, fork_epoch_); }

// Relaxed: this pin keeps the flag hot meanwhile.
void HeatPin::lend(std::uint32_t count) const noexcept {
  fence_state().pins[bucket_of(lock_)].fetch_add(count, kRelaxed);
}

void HeatPin::drop(const void* lock, std::uint32_t epoch) noexcept {
  if (epoch != fork_epoch()) return;
  const std::uint32_t index = bucket_of(lock);
  if (fence_state().pins[index].fetch_sub(1, kRelease) != (kMarked | 1)) return;
  const std::lock_guard guard(fence_state().lock);
  unmark(index);
}

void make_releases_report(const void* lock) noexcept {
  const std::uint32_t index = bucket_of(lock);
  Atomic<Heat>& heat = fence_state().heat[index];
  if (const Heat seen = heat.load(kRelaxed); seen == Heat::kHot || seen == Heat::kWarming) return;
  forget_pins_if_forked();
  const std::unique_lock guard(fence_state().lock, std::try_to_lock);
  if (!guard) return;
  if (heat.load(kRelaxed) == Heat::kCold) return heat.store(Heat::kWarming, kRelaxed);
  unmark(index);
}

void try_to_cool(const void* lock, bool may_repair) noexcept {
  if (may_repair) {
    forget_pins_if_forked();
  } else if (!is_repaired(table().fence)) {
    return;
  }
  FenceState& state = fence_state();
  const std::uint32_t index = bucket_of(lock);
  const Heat heat = state.heat[index].load(kRelaxed);
  if (heat == Heat::kPinned || heat == Heat::kCold) return;
  // No fence was paid for a flag that is only warming, so it may cool at once.
  const bool is_hot = heat == Heat::kHot;
  const Nanos now = steady_now();
  const auto must_stay = [&] {
    return !state.fence_works.load(kRelaxed) || state.pins[index].load(kRelaxed) != 0;
  };
  const auto is_too_soon = [&] {
    return is_hot && now < fence_state().next_cooling.load(kRelaxed);
  };
  if (!must_stay() && is_too_soon()) return;

  const std::unique_lock guard(state.lock, std::try_to_lock);
  if (!guard || state.heat[index].load(kRelaxed) != heat) return;
  if (must_stay()) {
    if (is_hot && state.started) mark_as_pinned(index);
    return;
  }
  if (is_too_soon()) return;  // There has just been a fence.
  cool(index);
  if (!is_hot) return;
  // The number of flags that may have cooled grows exponentially with the time since the fence.
  const std::uint32_t coolings =
      fence_state().coolings < kBuckets ? fence_state().coolings + 1 : kBuckets;
  fence_state().coolings = coolings;
  fence_state().next_cooling.store(now + tuning::kCoolingDelay / 2 / coolings, kRelaxed);
}

bool can_cool() noexcept { return fence_state().fence_works.load(kRelaxed); }

void stop_cooling() noexcept {
  forget_pins_if_forked();
  const std::lock_guard guard(fence_state().lock);
  fence_state().started = true;
  if (fence_state().fence_works.load(kRelaxed)) give_up_fence();
}

}  // namespace parklot::internal
