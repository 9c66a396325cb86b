#include "parklot/parking/internal/restraint.h"

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"

namespace parklot::internal {
namespace {

// Estimates how many of the thread's spins have paid since its last failure, as its meetings since
// then. That includes those at other locks and at a stalled one, and so errs towards spinning.
int take_paid_spins() {
  TurnHistory& own = this_thread_hints().turns;
  const int meetings = own.meetings - own.meetings_at_failure + tuning::kMeetingsPerLook;
  own.meetings_at_failure = own.meetings;
  return (meetings - 1) % tuning::kMeetingsPerLook;
}

}  // namespace

Restraint restraint_of(const void* lock, Nanos now) noexcept {
  const std::uint32_t index = bucket_of(lock);
  Hint<Crowd>& shared = process_state().crowds[index];
  const Crowd crowd = shared;
  if (crowd != Crowd::kQuickOnly && crowd != Crowd::kNoSpin) return Restraint::kNone;
  Bucket& bucket = process_state().buckets[index];
  if (now >= bucket.trials.crowded_until) {
    shared = Crowd::kNone;
    // The cause has probably not gone, so less evidence will do next time.
    bucket.failed_spins = tuning::kRestraintScore / 2;
    return Restraint::kNone;
  }
  if (crowd == Crowd::kQuickOnly) return Restraint::kQuickOnly;
  take_paid_spins();  // This meeting must not count as one.
  return Restraint::kNoSpin;
}

void note_failed_spin(const void* lock, Nanos now) noexcept {
  const std::uint32_t index = bucket_of(lock);
  Bucket& bucket = process_state().buckets[index];
  const int score =
      bucket.failed_spins + tuning::kFailedSpinScore - take_paid_spins() * tuning::kPaidSpinScore;
  const bool is_at_limit = score >= tuning::kRestraintScore;
  bucket.failed_spins = static_cast<std::uint8_t>(is_at_limit ? 0 : std::max(score, 0));
  if (!is_at_limit) return;
  Hint<Crowd>& crowd = process_state().crowds[index];
  if (crowd == Crowd::kQuickOnly) {
    crowd = Crowd::kNoSpin;
  } else if (crowd == Crowd::kNone || crowd == Crowd::kTurns) {
    bucket.trials.crowded_until = now + tuning::kRestraintTime;
    crowd = Crowd::kQuickOnly;
  }
}

}  // namespace parklot::internal
