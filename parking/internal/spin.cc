#include "parklot/parking/internal/spin.h"

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/blame.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/restraint.h"
#include "parklot/parking/internal/throng.h"
#include "parklot/parking/internal/ticks.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/turns.h"
#include "parklot/parking/internal/waiting_hints.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// The cost of a pause varies tenfold between CPUs. An interrupt may spoil one measurement.
std::uint32_t measure_pauses_per_poll() {
  if constexpr (tuning::kQuickPolls == 0) return 1;
  constexpr Nanos kPauses = 64;
  constexpr Nanos kMost = 16;
  const Nanos before = steady_now();
  const Nanos start = steady_now();
  for (Nanos pause = 0; pause != kPauses; ++pause) cpu_relax();
  const Nanos took = std::max<Nanos>(steady_now() - start - (start - before), 1);
  return static_cast<std::uint32_t>(
      std::clamp<Nanos>(kPauses * tuning::kQuickPollGap / took, 1, kMost));
}

// A thread sees only its own CPUs and the main thread's. If it finds several, that holds for the
// process. If it finds one, other threads may still be pinned elsewhere. So the question then stays
// open, and each thread that waits asks for itself, once in each period. Spinning stops when none
// has found several for a whole period.
//
// Relaxed, here and in may_spin(): a stale answer costs some wasted or skipped spins.
void check_cpus(Nanos now) {
  auto& cpus = process_state().cpus;
  ThreadHints& hints = own_waiting_hints();
  const auto period = static_cast<std::uint16_t>(now / tuning::kCpuCheckInterval % UINT16_MAX + 1);
  if (hints.found_one_cpu_in == period) return;
  cpus.next_check.store(now + tuning::kCpuCheckInterval, kRelaxed);
  const std::uint32_t count = count_cpus(fork_marks().process_id.load(kRelaxed));
  if (count > 1) {
    cpus.one_since.store(0, kRelaxed);
  } else {
    hints.found_one_cpu_in = period;
    cpus.next_check.store(now, kRelaxed);
    const Nanos since = cpus.one_since.load(kRelaxed);
    if (since == 0) return cpus.one_since.store(now, kRelaxed);
    if (now - since < tuning::kCpuCheckInterval) return;
  }
  cpus.are_many.store(count == kManyCpus, kRelaxed);
  cpus.pauses_per_poll.store(count > 1 ? measure_pauses_per_poll() : 0, kRelaxed);
}

bool may_spin(Nanos now) {
  auto& cpus = process_state().cpus;
  if (now >= cpus.next_check.load(kRelaxed)) check_cpus(now);
  return cpus.pauses_per_poll.load(kRelaxed) != 0;
}

// Each poll may take a cache line from the awaited thread, and each gap between two polls may add
// to the wait. So a gap is a sixteenth of the time that has passed.
bool poll_for(Nanos start, Nanos time, absl::FunctionRef<bool()> done) {
  Nanos next_poll = 0;
  for (Nanos pauses = time / tuning::kShortestPause; pauses > 0; --pauses) {
    cpu_relax();
    const Nanos passed = steady_now() - start;
    if (passed < next_poll) continue;
    if (done()) return true;
    if (passed >= time) break;
    next_poll = passed + passed / 16;
  }
  return false;
}

// The timed spin for a release. If it spans a tick of the holder profile, it lets the holder know.
bool poll_for_release(Awaited awaited, Nanos start, absl::FunctionRef<bool()> done) {
  if (!blame::is_on() || awaited.lock == nullptr || time_to_next_tick(start) >= tuning::kSpin) {
    return poll_for(start, tuning::kSpin, done);
  }
  if (poll_for(start, time_to_next_tick(start), done)) return true;
  blame::claim_a_tick(awaited);
  if (!poll_for(start, tuning::kSpin, done)) return false;
  blame::withdraw_claim(awaited);
  return true;
}

// Counts the thread among the spinners of a lock's bucket.
class SpinnerCount {
 public:
  explicit SpinnerCount(const void* lock)
      : count_(process_state().buckets[bucket_of(lock)].spinners) {
    notice_fork();
    others_ = count_.fetch_add(1, kRelaxed);
  }
  SpinnerCount(const SpinnerCount&) = delete;
  SpinnerCount& operator=(const SpinnerCount&) = delete;
  ~SpinnerCount() { count_.fetch_sub(1, kRelaxed); }

  [[nodiscard]] bool has_company() const { return others_ != 0; }
  [[nodiscard]] bool is_one_too_many() const { return others_ >= tuning::kMostSpinners; }

 private:
  HintAtomic<std::uint32_t>& count_;
  std::uint32_t others_;
};

}  // namespace

bool spin_in_crowd(const void* lock, absl::FunctionRef<bool()> take,
                   absl::FunctionRef<bool()> grab) noexcept {
  const Nanos now = steady_now();
  if (!may_spin(now)) return false;
  if (is_still_thronged(lock)) return spin_in_throng(lock, grab);
  const Restraint restraint = restraint_of(lock, now);
  if (restraint == Restraint::kNoSpin) return false;
  if (restraint == Restraint::kQuickOnly) {
    if (poll_quickly(take)) return true;
    note_failed_spin(lock, now);
    return false;
  }
  if (should_step_aside(lock, now)) {
    const SpinnerCount spinners(lock);
    if (spinners.is_one_too_many()) return false;
    stay_away(tuning::kSpin);
  }
  return poll_quickly(take) || spin_by_clock(lock, take);
}

bool spin_by_clock(const void* lock, absl::FunctionRef<bool()> take) noexcept {
  const Nanos now = steady_now();
  if (!may_spin(now)) return false;
  Hint<bool>& is_stalled = process_state().buckets[bucket_of(lock)].is_stalled;
  if (is_stalled) return false;
  ThreadHints& hints = own_waiting_hints();
  const bool just_woke = now - hints.woke_at < tuning::kSpin;
  if (just_woke && hints.spins_after_wake.skip()) {
    note_failed_spin(lock, now);
    return false;
  }
  const SpinnerCount spinners(lock);
  if (spinners.has_company()) note_throng(lock, now);
  if (spinners.is_one_too_many()) return false;
  const bool paid = poll_for_release({lock, lock}, now, take);
  if (!paid) {
    is_stalled = true;
    note_failed_spin(lock, now);
  }
  if (just_woke) {
    paid ? hints.spins_after_wake.succeeded()
         : hints.spins_after_wake.failed(tuning::kMostSkippedSpins);
  }
  return paid;
}

bool spin_until(absl::FunctionRef<bool()> done, const Deadline& deadline,
                Awaited awaited) noexcept {
  if (done()) return true;
  if (deadline.expired()) return false;
  if (poll_quickly(done)) return true;
  const Nanos now = steady_now();
  return may_spin(now) && poll_for_release(awaited, now, done);
}

bool spin_for_wake(absl::FunctionRef<bool()> woken) noexcept {
  ThreadHints& hints = own_waiting_hints();
  if (hints.wake_spins.skip()) return false;
  const Nanos now = steady_now();
  if (!may_spin(now)) return false;
  // If this thread has just woken another, the answer cannot come until that one runs. Without this
  // allowance, two threads that take longer to wake than to spin would never stop sleeping once one
  // of them had slept.
  const Nanos allowance =
      std::clamp<Nanos>(hints.woken_runs_at - now, 0, tuning::kLongestWakeAllowance);
  if (poll_for(now, tuning::kSpin + allowance, woken)) {
    hints.wake_spins.ease();
    return true;
  }
  // A failure weighs as much as two successes, so the thread keeps spinning only while about two in
  // three pay. A worker that falls behind by the time of its wake may catch every second job.
  hints.wake_spins.failed(tuning::kMostSkippedSpins);
  hints.wake_spins.failed(tuning::kMostSkippedSpins);
  return false;
}

bool expects_quick_wake() noexcept {
  return own_waiting_hints().wake_spins.is_clear() && may_spin(steady_now());
}

bool spin_for(Nanos time, absl::FunctionRef<bool()> done) noexcept {
  const Nanos now = steady_now();
  return may_spin(now) && poll_for(now, time, done);
}

void stay_away(Nanos time) noexcept {
  const Nanos start = steady_now();
  if (!may_spin(start)) return;
  Nanos pauses = time / tuning::kShortestPause;
  do {
    cpu_relax();
  } while (--pauses > 0 && steady_now() - start < time);
}

}  // namespace parklot::internal
