#include "parklot/parking/internal/spin.h"

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/waiting_hints.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// Notes that the thread has found `lock` held, and says whether it should take turns, as spin.h
// describes. tuning.h explains the score.
bool is_crowded(SpinHistory& history, const void* lock, Nanos now) {
  // The history is of one lock, and says nothing about another. The thread may even be holding that
  // one still.
  if (history.lock != lock) {
    history.lock = lock;
    history.score = 0;
    history.crowded_turns = 0;
    history.times_next_win = false;
    return false;
  }
  if (const std::uint32_t turns = history.crowded_turns; turns != 0) {
    history.crowded_turns = turns - 1;
    return true;
  }
  const Nanos since = now - history.last_win;
  const bool in_doubt = since < tuning::kCrowdedWithin;
  history.times_next_win = in_doubt;
  if (in_doubt) history.clock_cost = steady_now() - now;
  const bool soon = in_doubt && since < tuning::kCrowdedTransfers * history.transfer;
  std::uint32_t score = history.score;
  score = soon ? score + 1 : score - std::min(score, 2U);
  if (score >= tuning::kCrowdedScore) {
    score = 0;
    history.crowded_turns = tuning::kCrowdedTurns;
  }
  history.score = score;
  return false;
}

bool may_spin(Nanos now) {
  // Relaxed: a stale answer costs one wasted or one skipped spin.
  auto& cpus = process_state().cpus;
  if (now >= cpus.next_check.load(kRelaxed)) {
    cpus.next_check.store(now + tuning::kCpuCheckInterval, kRelaxed);
    cpus.several.store(has_several_cpus(fork_marks().process_id.load(kRelaxed)), kRelaxed);
  }
  return cpus.several.load(kRelaxed);
}

}  // namespace

Spin::Spin(Nanos budget, Nanos gap) noexcept
    : now_(steady_now()),
      end_(may_spin(now_) ? now_ + budget : now_),
      gap_(gap),
      pauses_left_(budget / tuning::kShortestPause) {}

bool Spin::pause() noexcept {
  if (now_ >= end_ || pauses_left_ <= 0) return false;
  const Nanos due = std::min(now_ + gap_, end_);
  do {
    cpu_relax();
    now_ = steady_now();
  } while (--pauses_left_ > 0 && now_ < due);
  return true;
}

LockSpin::LockSpin(const void* lock) noexcept : spin_(tuning::kLockSpin, tuning::kFirstPollGap) {
  if (spin_.now_ < spin_.end_ && is_crowded(this_thread_hints().spin, lock, spin_.now_)) {
    spin_.gap_ = tuning::kCrowdedGap;
    spin_.end_ += tuning::kCrowdedGap;
    spin_.pauses_left_ += tuning::kCrowdedGap / tuning::kShortestPause;
  }
}

bool LockSpin::pause() noexcept {
  const bool polls_again = spin_.pause();
  const Nanos gap = spin_.gap_;
  spin_.gap_ =
      gap > tuning::kLastPollGap ? tuning::kFirstPollGap : std::min(2 * gap, tuning::kLastPollGap);
  return polls_again;
}

bool LockSpin::is_half_spent() const noexcept {
  return spin_.end_ - spin_.now_ <= tuning::kLockSpin / 2;
}

void LockSpin::won() noexcept {
  SpinHistory& history = this_thread_hints().spin;
  history.last_win = spin_.now_;
  if (!history.times_next_win) return;
  const Nanos transfer =
      std::clamp<Nanos>(steady_now() - spin_.now_ - history.clock_cost, 0, tuning::kCrowdedWithin);
  const Nanos mean = history.transfer;
  history.transfer = mean + (transfer - mean) / 8;
}

bool spin_until(absl::FunctionRef<bool()> done, const Deadline& deadline) noexcept {
  if (done()) return true;
  if (deadline.expired()) return false;
  for (Spin spin(tuning::kLockSpin); spin.pause();) {
    if (done()) return true;
  }
  return false;
}

bool spin_for_wake(absl::FunctionRef<bool()> woken) noexcept {
  SkipCount& skips = own_waiting_hints().wake_spins;
  if (skips.skip()) return false;
  for (Spin spin(tuning::kParkSpin); spin.pause();) {
    if (woken()) {
      skips.succeeded();
      return true;
    }
  }
  skips.failed(tuning::kMostSkippedParkSpins);
  return false;
}

}  // namespace parklot::internal
