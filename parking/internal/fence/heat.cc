#include "parklot/parking/internal/fence/heat.h"

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <span>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/lot/process_state.h"
#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace {

// Set in a pin count while its flag is being cooled.
constexpr std::uint32_t kCooling = 1U << 31;
// Set while the flag may be kPinned, so that whoever drops the last pin sees to that.
constexpr std::uint32_t kMarked = 1U << 30;

bool is_fenced(Heat heat) { return heat == Heat::kHot || heat == Heat::kPinned; }

// The functions from here to warm() need `heating.lock`, which guards every change to a flag.

void cool(std::uint32_t index) {
  ProcessState& state = process_state();
  std::uint32_t unpinned = 0;
  // Acquire: pairs with the release in drop(), so the last waiter has left its queue.
  if (!state.pins[index].compare_exchange_strong(unpinned, kCooling, kAcquire, kRelaxed)) return;
  state.heat[index].store(Heat::kCold, kRelaxed);
  // Release: whoever pins the flag from now on sees that it is cold.
  state.pins[index].fetch_sub(kCooling, kRelease);
}

// For a hot flag. Without the fence it can never cool, which is as good as a pin.
void mark_as_pinned(std::uint32_t index) {
  ProcessState& state = process_state();
  if (state.heating.fence_works.load(kRelaxed)) {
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
  ProcessState& state = process_state();
  state.pins[index].fetch_and(~kMarked, kRelaxed);
  Atomic<Heat>& heat = state.heat[index];
  if (heat.load(kRelaxed) == Heat::kPinned) heat.store(Heat::kHot, kRelease);  // Release: as above.
}

// For a fence that has just ended: notes whether it was slow, puts off the cooling of flags, and
// adds to the debt.
void pay_for_fence(Nanos began) {
  auto& heating = process_state().heating;
  const Nanos now = steady_now();
  const std::uint32_t slow = heating.slow_fences;
  heating.slow_fences = now - began > tuning::kSlowFence ? slow + 1 : std::max(slow, 1U) - 1;
  // One slow fence may only have been preempted, or have had to register the process.
  const Nanos took = std::min<Nanos>(now - began, tuning::kSlowestFence);
  const Nanos price = std::min<Nanos>(took, heating.last_fence_took) * tuning::kTimePerFenceTime;
  heating.last_fence_took = took;
  heating.debt_ends = std::max<Nanos>(heating.debt_ends, now) + price;
  heating.coolings = 0;
  heating.next_cooling.store(now + std::max<Nanos>(price, tuning::kCoolingDelay), kRelaxed);
}

// Makes the flags from `first` up to `last` hot, with one fence. False if that was refused.
bool try_to_warm(std::uint32_t first, std::uint32_t last) {
  const auto flags = std::span(process_state().heat).subspan(first, last - first);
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
  ProcessState& state = process_state();
  if (!try_to_warm(0, kBuckets)) {
    outwait_store_buffers();
    for (auto& heat : state.heat) heat.store(Heat::kHot, kRelease);
  }
  // Last, so that a child forked half way through finishes the job.
  state.heating.fence_works.store(false, kRelaxed);
}

void warm(std::uint32_t index) {
  ProcessState& state = process_state();
  if (is_fenced(state.heat[index].load(kRelaxed))) return;
  if (state.heating.slow_fences >= tuning::kMostSlowFences) return give_up_fence();
  const bool is_in_debt = state.heating.debt_ends - steady_now() > tuning::kMostFenceDebt;
  if (!(is_in_debt ? try_to_warm(0, kBuckets) : try_to_warm(index, index + 1))) give_up_fence();
}

PARKLOT_INTERNAL_NOINLINE void try_to_cool(const void* lock) {
  ProcessState& state = process_state();
  auto& heating = state.heating;
  const std::uint32_t index = bucket_of(lock);
  const Heat heat = state.heat[index].load(kRelaxed);
  if (heat == Heat::kPinned || heat == Heat::kCold) return;
  if (waiting::hints.locks.is_in_trial(lock)) return;
  // No fence was paid for a flag that is only warming, so it may cool at once.
  const bool is_hot = heat == Heat::kHot;
  const Nanos now = steady_now();
  const auto must_stay = [&] {
    return !heating.fence_works.load(kRelaxed) || state.pins[index].load(kRelaxed) != 0;
  };
  const auto is_too_soon = [&] { return is_hot && now < heating.next_cooling.load(kRelaxed); };
  if (!must_stay() && is_too_soon()) return;

  notice_fork();
  const std::unique_lock guard(process_state().heating.lock, std::try_to_lock);
  if (!guard || state.heat[index].load(kRelaxed) != heat) return;
  if (must_stay()) {
    if (is_hot && heating.started) mark_as_pinned(index);
    return;
  }
  if (is_too_soon()) return;  // There has just been a fence.
  cool(index);
  if (!is_hot) return;
  // The number of flags that may have cooled grows exponentially with the time since the fence.
  const std::uint32_t coolings = heating.coolings < kBuckets ? heating.coolings + 1 : kBuckets;
  heating.coolings = coolings;
  heating.next_cooling.store(now + tuning::kCoolingDelay / 2 / coolings, kRelaxed);
}

// A new table has every flag hot. The first copy of the library to load cools them all, if the
// system has the fence.
PARKLOT_INTERNAL_AT_LOAD(start_cold) {
  notice_fork();
  auto& heating = process_state().heating;
  const std::lock_guard guard(process_state().heating.lock);
  if (heating.started) return;
  heating.started = true;
  if (!prepare_process_fence()) return;
  heating.fence_works.store(true, kRelaxed);
  for (std::uint32_t index = 0; index < kBuckets; ++index) cool(index);
}

void count_towards_cooling(const void* lock, waiting::ThreadHints& own) {
  static_assert(tuning::kReleasesPerCooling == UINT8_MAX + 1);
  if (step(own.quiet_releases) == 0) [[unlikely]] {
    try_to_cool(lock);
  }
}

}  // namespace

HeatPin::HeatPin(const void* lock, IfHot /*tag*/) noexcept
    : lock_(lock), repairs_(count_repairs()) {
  ProcessState& state = process_state();
  const std::uint32_t index = bucket_of(lock);
  // We must not trust a kHot that cool() is replacing. If cool() starts after this addition, it
  // finds the pin and gives up. If it is in progress, we see kCooling. If it has ended, this
  // acquire pairs with its release, so we read the kCold that it stored.
  const bool cooling = (state.pins[index].fetch_add(1, kAcquire) & kCooling) != 0;
  is_hot_ = !cooling && is_fenced(state.heat[index].load(kAcquire));
}

HeatPin::HeatPin(const void* lock) noexcept : HeatPin(lock, IfHot{}) {
  if (is_hot_) return;
  const std::lock_guard guard(process_state().heating.lock);
  warm(bucket_of(lock));
  is_hot_ = true;
}

HeatPin::~HeatPin() {
  if (repairs_ == count_repairs()) drop(lock_);
}

// Relaxed: this pin keeps the flag hot meanwhile.
void HeatPin::lend(std::uint32_t count) const noexcept {
  process_state().pins[bucket_of(lock_)].fetch_add(count, kRelaxed);
}

void HeatPin::drop(const void* lock) noexcept {
  const std::uint32_t index = bucket_of(lock);
  if (process_state().pins[index].fetch_sub(1, kRelease) != (kMarked | 1)) return;
  const std::lock_guard guard(process_state().heating.lock);
  unmark(index);
}

void make_releases_report(const void* lock) noexcept {
  const std::uint32_t index = bucket_of(lock);
  Atomic<Heat>& heat = process_state().heat[index];
  if (const Heat seen = heat.load(kRelaxed); seen == Heat::kHot || seen == Heat::kWarming) return;
  notice_fork();
  const std::unique_lock guard(process_state().heating.lock, std::try_to_lock);
  if (!guard) return;
  if (heat.load(kRelaxed) == Heat::kCold) return heat.store(Heat::kWarming, kRelaxed);
  unmark(index);
}

void note_quiet_release(const void* lock) noexcept {
  waiting::ThreadHints& own = waiting::own_hints();
  if (waiting::hints.locks.is_counted(lock)) waiting::hints.locks.note_section(lock, own.habit);
  if (blame::is_claimed(lock)) [[unlikely]] {
    return blame::answer_claim(lock);
  }
  count_towards_cooling(lock, own);
}

void note_quiet_notify(const void* address) noexcept {
  // Cooling a flag would wait for a forked child's repair, which a signal may have interrupted.
  if (!may_have_forked()) count_towards_cooling(address, waiting::own_hints());
}

void stop_cooling() noexcept {
  notice_fork();
  auto& heating = process_state().heating;
  const std::lock_guard guard(process_state().heating.lock);
  heating.started = true;
  if (heating.fence_works.load(kRelaxed)) give_up_fence();
}

}  // namespace parklot::internal
