#include "parklot/tools/preload/waiting.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <ctime>

#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::preload {
namespace {

// How long a poll lasts. Both are of the order of what a sleep and a wake cost. A signal comes
// after a whole section of another thread, where a lock is on average half way through one.
constexpr Nanos kPollForLock = 10'000;
constexpr Nanos kPollForSignal = 20'000;

// The gap between two looks at a lock doubles up to this, since each takes the lock's cache line
// away from its holder.
constexpr Nanos kLongestGap = 250;

// A poll that fails may have kept the awaited thread off this very CPU. So it is followed by some
// waits that do not poll. Each failure doubles their number, and this many successes halve it.
constexpr unsigned kSuccessesPerFailure = 4;
constexpr unsigned kMostDoublings = 10;

// Objects that hash alike share one. Races on it do no harm.
struct History {
  std::atomic<std::uint16_t> score;  // The doublings, in units of one success.
  std::atomic<std::uint16_t> skips_left;
};

constexpr unsigned kHistoryBits = 10;
constinit std::array<History, 1U << kHistoryBits> histories{};

History& history_of(const void* object) { return histories[hash_of(object, kHistoryBits)]; }

void note_outcome(History& history, bool has_paid) {
  const unsigned score = history.score.load(kRelaxed);
  if (has_paid && score == 0) return;
  const unsigned next =
      has_paid ? score - 1
               : std::min(score + kSuccessesPerFailure, kMostDoublings * kSuccessesPerFailure);
  history.score.store(static_cast<std::uint16_t>(next), kRelaxed);
  if (has_paid) return;
  history.skips_left.store(static_cast<std::uint16_t>(1U << score / kSuccessesPerFailure),
                           kRelaxed);
}

// Polls are timed by counting pauses. Until that has been calibrated, a poll is one look.
constinit std::atomic<std::uint32_t> pauses_per_microsecond = 0;

Nanos now() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

void pause_for(Nanos pauses) {
  for (; pauses > 0; --pauses) cpu_relax();
}

// The bounds are for a clock that is coarse, or has been replaced. A pause takes between them on
// any CPU.
PARKLOT_INTERNAL_AT_LOAD(time_a_pause) {
  constexpr Nanos kPauses = 64;
  constexpr Nanos kShortest = 2 * kPauses;
  Nanos quickest = 100 * kPauses;
  for (int round = 0; round < 3; ++round) {
    const Nanos start = now();
    pause_for(kPauses);
    if (const Nanos took = now() - start; took > 0) quickest = std::min(quickest, took);
  }
  pauses_per_microsecond =
      static_cast<std::uint32_t>(kPauses * 1000 / std::max(quickest, kShortest));
}

bool poll_within(Nanos time, Nanos longest_gap, absl::FunctionRef<bool()> done) {
  const Nanos rate = pauses_per_microsecond.load(kRelaxed);
  const Nanos most = std::max<Nanos>(longest_gap * rate / 1000, 1);
  Nanos left = time * rate / 1000;
  for (Nanos gap = 1; !done(); gap = std::min(2 * gap, most)) {
    if (left <= 0) return false;
    pause_for(gap);
    left -= gap;
  }
  return true;
}

}  // namespace

bool should_poll(const void* object) {
  std::atomic<std::uint16_t>& skips_left = history_of(object).skips_left;
  const std::uint16_t left = skips_left.load(kRelaxed);
  if (left != 0) skips_left.store(static_cast<std::uint16_t>(left - 1), kRelaxed);
  return left == 0;
}

bool poll(const void* object, Awaited awaited, absl::FunctionRef<bool()> done) {
  const bool has_paid = awaited == Awaited::kLock ? poll_within(kPollForLock, kLongestGap, done)
                                                  : poll_within(kPollForSignal, 0, done);
  note_outcome(history_of(object), has_paid);
  return has_paid;
}

bool poll_for_step(absl::FunctionRef<bool()> done) { return poll_within(kPollForSignal, 0, done); }

}  // namespace parklot::internal::preload
