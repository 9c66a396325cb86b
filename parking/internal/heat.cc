#include "parklot/parking/internal/heat.h"

#include <cstdint>
#include <mutex>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace {

// Set in a pin count while its flag is being cooled.
constexpr std::uint32_t kCooling = 1U << 31;

// The next three functions need `heating.lock`, which guards every change to a flag.

void cool(std::uint32_t index) {
  ProcessState& state = process_state();
  std::uint32_t unpinned = 0;
  // Acquire: pairs with the release in ~HeatPin, so the last waiter has left its queue.
  if (!state.pins[index].compare_exchange_strong(unpinned, kCooling, kAcquire, kRelaxed)) return;
  state.heat[index].store(Heat::kCold, kRelaxed);
  // Release: whoever pins the flag from now on sees that it is cold.
  state.pins[index].fetch_sub(kCooling, kRelease);
}

// Makes every flag hot for good.
void give_up_fence() {
  ProcessState& state = process_state();
  for (auto& heat : state.heat) {
    if (heat.load(kRelaxed) == Heat::kCold) heat.store(Heat::kWarming, kRelaxed);
  }
  if (!process_fence()) outwait_store_buffers();
  for (auto& heat : state.heat) heat.store(Heat::kHot, kRelease);
  // Last, so that a child forked half way through finishes the job.
  state.heating.fence_works.store(false, kRelaxed);
}

void warm(std::uint32_t index) {
  Atomic<Heat>& heat = process_state().heat[index];
  if (heat.load(kRelaxed) == Heat::kHot) return;
  heat.store(Heat::kWarming, kRelaxed);
  if (process_fence()) {
    // Release: a parker that sees hot also sees the stores that the fence flushed.
    heat.store(Heat::kHot, kRelease);
  } else {
    give_up_fence();
  }
}

// A new table has every flag hot. The first copy of the library to load cools them all, if the
// system has the fence.
PARKLOT_INTERNAL_AT_LOAD(start_cold) {
  notice_fork();
  auto& heating = process_state().heating;
  const std::lock_guard guard(heating.lock);
  if (heating.started) return;
  heating.started = true;
  if (!prepare_process_fence()) return;
  heating.fence_works.store(true, kRelaxed);
  for (std::uint32_t index = 0; index < kBuckets; ++index) cool(index);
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
  const std::lock_guard guard(state.heating.lock);
  warm(index_);
}

HeatPin::~HeatPin() { process_state().pins[index_].fetch_sub(1, kRelease); }

void note_quiet_release(const void* lock) noexcept {
  ProcessState& state = process_state();
  Hint<std::uint32_t>& releases = state.hints.of(thread_pointer()).quiet_releases;
  const std::uint32_t count = releases + 1;
  releases = count < tuning::kReleasesPerCooling ? count : 0;
  if (count < tuning::kReleasesPerCooling) return;
  auto& heating = state.heating;
  const std::uint32_t index = bucket_of(lock);
  if (!heating.fence_works.load(kRelaxed) || state.pins[index].load(kRelaxed) != 0) return;
  const Nanos now = steady_now();
  if (now < heating.next_cooling.load(kRelaxed)) return;

  notice_fork();
  const std::unique_lock guard(heating.lock, std::try_to_lock_t{});
  if (!guard || !heating.fence_works.load(kRelaxed)) return;
  heating.next_cooling.store(now + tuning::kCoolingInterval, kRelaxed);
  cool(index);
}

void stop_cooling() noexcept {
  notice_fork();
  auto& heating = process_state().heating;
  const std::lock_guard guard(heating.lock);
  heating.started = true;
  if (heating.fence_works.load(kRelaxed)) give_up_fence();
}

}  // namespace parklot::internal
