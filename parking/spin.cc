#include "parklot/parking/spin.h"

#include <algorithm>

#include "parklot/parking/process_state.h"
#include "parklot/parking/tuning.h"
#include "parklot/platform/os.h"
#include "parklot/platform/seam.h"

namespace parklot::internal {
namespace {

struct SpinHistory {
  Nanos last_win;
};

bool may_spin(Nanos now) {
  // Relaxed: a stale answer costs one wasted or one skipped spin.
  auto& cpus = process_state().cpus;
  if (now >= cpus.next_check.load(kRelaxed)) {
    cpus.next_check.store(now + tuning::kCpuCheckInterval, kRelaxed);
    cpus.several.store(has_several_cpus(), kRelaxed);
  }
  return cpus.several.load(kRelaxed);
}

}  // namespace

Spin::Spin(Nanos budget) noexcept
    : now_(steady_now()), end_(may_spin(now_) ? now_ + budget : now_) {}

bool Spin::pause() noexcept {
  if (now_ >= end_) return false;
  const Nanos due = std::min(now_ + gap_, end_);
  do {
    cpu_relax();
    now_ = steady_now();
  } while (now_ < due);
  return true;
}

LockSpin::LockSpin() noexcept : spin_(tuning::kLockSpin) {
  const bool crowded = spin_.now_ - per_thread<SpinHistory>().last_win < tuning::kCrowdedWithin;
  spin_.gap_ = crowded ? tuning::kCrowdedPollGap : tuning::kFirstPollGap;
}

bool LockSpin::pause() noexcept {
  const bool polls_again = spin_.pause();
  spin_.gap_ = std::min(spin_.gap_ * 2, tuning::kLastPollGap);
  return polls_again;
}

void LockSpin::won() noexcept { per_thread<SpinHistory>().last_win = spin_.now_; }

}  // namespace parklot::internal
