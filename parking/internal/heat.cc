#include "parklot/parking/internal/heat.h"

#include <algorithm>
#include <cstdint>
#include <mutex>
#include <span>

#include "parklot/parking/internal/blame.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace {

// Set in a pin count while its flag is being cooled.
constexpr std::uint32_t kCooling = 1U << 31;

// The functions from here to warm() need `heating.lock`, which guards every change to a flag.

void cool(std::uint32_t index) {
  ProcessState& state = process_state();
  std::uint32_t unpinned = 0;
  // Acquire: pairs with the release in ~HeatPin, so the last waiter has left its queue.
  if (!state.pins[index].compare_exchange_strong(unpinned, kCooling, kAcquire, kRelaxed)) return;
  state.heat[index].store(Heat::kCold, kRelaxed);
  // Release: whoever pins the flag from now on sees that it is cold.
  state.pins[index].fetch_sub(kCooling, kRelease);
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
  if (state.heat[index].load(kRelaxed) == Heat::kHot) return;
  if (state.heating.slow_fences >= tuning::kMostSlowFences) return give_up_fence();
  const bool is_in_debt = state.heating.debt_ends - steady_now() > tuning::kMostFenceDebt;
  if (!(is_in_debt ? try_to_warm(0, kBuckets) : try_to_warm(index, index + 1))) give_up_fence();
}

PARKLOT_INTERNAL_NOINLINE void try_to_cool(std::uint32_t index) {
  ProcessState& state = process_state();
  auto& heating = state.heating;
  if (!heating.fence_works.load(kRelaxed) || state.pins[index].load(kRelaxed) != 0) return;
  const Nanos now = steady_now();
  if (now < state.buckets[index].trials.counted_until) return;
  // No fence was paid for a flag that is only warming, so it may cool at once.
  const bool is_hot = state.heat[index].load(kRelaxed) == Heat::kHot;
  if (is_hot && now < heating.next_cooling.load(kRelaxed)) return;

  notice_fork();
  const std::unique_lock guard(process_state().heating.lock, std::try_to_lock);
  if (!guard || !heating.fence_works.load(kRelaxed)) return;
  if (is_hot && now < heating.next_cooling.load(kRelaxed)) return;  // There has just been a fence.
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

void count_towards_cooling(const void* lock, ThreadHints& hints) {
  const std::uint32_t count = hints.quiet_releases + 1U;
  hints.quiet_releases = static_cast<std::uint16_t>(count % tuning::kReleasesPerCooling);
  if (count >= tuning::kReleasesPerCooling) [[unlikely]] {
    try_to_cool(bucket_of(lock));
  }
}

}  // namespace

HeatPin::HeatPin(const void* lock) noexcept : index_(bucket_of(lock)) {
  notice_fork();
  ProcessState& state = process_state();
  // We must not trust a kHot that cool() is replacing. If cool() starts after this addition, it
  // finds the pin and gives up. If it is in progress, we see kCooling, and wait for its lock below.
  // If it has ended, this acquire pairs with its release, so we read the kCold that it stored.
  const bool cooling = (state.pins[index_].fetch_add(1, kAcquire) & kCooling) != 0;
  if (!cooling && state.heat[index_].load(kAcquire) == Heat::kHot) return;
  const std::lock_guard guard(process_state().heating.lock);
  warm(index_);
}

HeatPin::~HeatPin() { process_state().pins[index_].fetch_sub(1, kRelease); }

void make_releases_atomic(const void* lock) noexcept {
  ProcessState& state = process_state();
  Atomic<Heat>& heat = state.heat[bucket_of(lock)];
  if (heat.load(kRelaxed) != Heat::kCold) return;
  notice_fork();
  const std::unique_lock guard(process_state().heating.lock, std::try_to_lock);
  if (guard && heat.load(kRelaxed) == Heat::kCold) heat.store(Heat::kWarming, kRelaxed);
}

void note_quiet_release(const void* lock, std::uint32_t sections) noexcept {
  ProcessState& state = process_state();
  ThreadHints& hints = state.hints.of(thread_pointer());
  if (hints.turns.counted == lock) hints.turns.releases = hints.turns.releases + sections;
  if (blame::is_claimed(lock, state)) [[unlikely]] {
    return blame::answer_claim(lock);
  }
  count_towards_cooling(lock, hints);
}

void note_quiet_notify(const void* address) noexcept {
  // Cooling a flag would wait for a forked child's repair, which a signal may have interrupted.
  if (!may_have_forked()) count_towards_cooling(address, this_thread_hints());
}

void stop_cooling() noexcept {
  notice_fork();
  auto& heating = process_state().heating;
  const std::lock_guard guard(process_state().heating.lock);
  heating.started = true;
  if (heating.fence_works.load(kRelaxed)) give_up_fence();
}

}  // namespace parklot::internal
