#include "parklot/parking/internal/spin.h"

#include <algorithm>
#include <utility>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// The calling thread's hints, without the waiting habits of an earlier thread that had its pointer.
// A new pool would otherwise start by skipping the spins and yields that had failed for the old
// one.
ThreadHints& own_waiting_hints() {
  ThreadHints& hints = this_thread_hints();
  const auto thread = static_cast<std::uint32_t>(system_thread_id(this_thread_id()));
  if (hints.last_waiter != thread) {
    hints.last_waiter = thread;
    hints.wake_spins = {};
    hints.yields = {};
    hints.quick_yields = 0;
    hints.priority_asked_at = 0;
  }
  return hints;
}

// Notes a new contention, and says whether to stay away. See tuning.h.
bool is_crowded(SpinHistory& history, const void* lock, Nanos now) {
  // What held for another lock says nothing about this one, and that lock may still be held.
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

bool may_yield(Nanos now) {
  if (now < process_state().cpus.next_yield.load(kRelaxed)) return false;
  return recent_priority(now) != kDeadlinePriority;
}

void note_quick_yield(ThreadHints& hints) {
  auto& ban = process_state().cpus.yield_ban;
  const std::uint32_t in_a_row = hints.quick_yields + 1;
  hints.quick_yields = in_a_row;
  if (in_a_row % tuning::kQuickYieldsToPardon == 0 && ban.load(kRelaxed) != 0) {
    ban.store(0, kRelaxed);
  }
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

// Relaxed, here and in yield_for_wake: a race only changes the length of a ban.
void ban_yields(Nanos began, Nanos now) {
  auto& cpus = process_state().cpus;
  const Nanos last_end = cpus.next_yield.load(kRelaxed);
  if (began < last_end) return;  // Another thread has met the same delay.
  const Nanos last =
      began - last_end < tuning::kLongestYieldBan ? cpus.yield_ban.load(kRelaxed) : 0;
  const Nanos ban = std::clamp(2 * last, tuning::kShortestYieldBan, tuning::kLongestYieldBan);
  cpus.yield_ban.store(ban, kRelaxed);
  cpus.next_yield.store(now + ban, kRelaxed);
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

bool Patience::is_exhausted() noexcept {
  const Nanos now = steady_now();
  if (end_ == 0) end_ = now + tuning::kFairnessDelay;
  if (lost_turns_ < tuning::kMostLostTurns) ++lost_turns_;
  return now >= end_ || lost_turns_ == tuning::kMostLostTurns;
}

Priority recent_priority(Nanos now) noexcept {
  ThreadHints& hints = own_waiting_hints();
  // A clock that has not moved says nothing about the age of the answer.
  const Nanos age = now - hints.priority_asked_at;
  if (age > 0 && age < tuning::kPriorityLifetime) return hints.priority;
  const Priority priority = this_thread_priority();
  hints.priority = priority;
  hints.priority_asked_at = now;
  return priority;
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

bool yield_for_wake(absl::FunctionRef<bool()> woken) noexcept {
  ThreadHints& hints = own_waiting_hints();
  SkipCount& skips = hints.yields;
  if (skips.skip()) return false;
  Nanos now = steady_now();
  if (!may_yield(now)) return false;
  for (std::uint32_t yields = 0; yields < tuning::kYields; ++yields) {
    yield_cpu();
    const Nanos began = std::exchange(now, steady_now());
    if (now - began >= tuning::kSlowYield) {
      hints.quick_yields = 0;
      ban_yields(began, now);
      skips.failed(tuning::kMostSkippedParkSpins);
      return woken();
    }
    note_quick_yield(hints);
    if (woken()) {
      skips.succeeded();
      return true;
    }
  }
  skips.failed(tuning::kMostSkippedParkSpins);
  return false;
}

}  // namespace parklot::internal
