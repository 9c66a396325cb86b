#include "parklot/tools/preload/waiting.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <ctime>

#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::preload {
namespace {

// How long a poll lasts, and the gap before each look, which doubles from the first to the longest.
// A gap is never shorter than one pause instruction.
struct Pace {
  Nanos time;
  Nanos first_gap;
  Nanos longest_gap;
};

// Both times are of the order of what a sleep and a wake cost. A signal comes after a whole section
// of another thread, where a lock is on average half way through one.
//
// A look at a lock takes its cache line away from the holder, and to take the lock moves its data
// too. Between distant cores, threads that swap a lock at every chance are slower than ones that
// sleep. So even the first look waits for about as long as a line takes to go there and back.
constexpr Pace kForLock = {.time = 10'000, .first_gap = 250, .longest_gap = 2'000};
constexpr Pace kForSignal = {.time = 20'000, .first_gap = 0, .longest_gap = 0};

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

bool poll_at(Pace pace, absl::FunctionRef<bool()> done) {
  const Nanos rate = pauses_per_microsecond.load(kRelaxed);
  const auto pauses = [rate](Nanos time) { return std::max<Nanos>(time * rate / 1000, 1); };
  const Nanos most = pauses(pace.longest_gap);
  Nanos gap = pauses(pace.first_gap);
  for (Nanos left = pauses(pace.time); left > 0; gap = std::min({2 * gap, most, left})) {
    pause_for(gap);
    if (done()) return true;
    left -= gap;
  }
  return false;
}

}  // namespace

bool should_poll(const void* object) {
  std::atomic<std::uint16_t>& skips_left = history_of(object).skips_left;
  const std::uint16_t left = skips_left.load(kRelaxed);
  if (left != 0) skips_left.store(static_cast<std::uint16_t>(left - 1), kRelaxed);
  return left == 0;
}

bool poll(const void* object, Awaited awaited, absl::FunctionRef<bool()> done) {
  const bool has_paid = poll_at(awaited == Awaited::kLock ? kForLock : kForSignal, done);
  note_outcome(history_of(object), has_paid);
  return has_paid;
}

bool poll_for_step(absl::FunctionRef<bool()> done) { return poll_at(kForSignal, done); }

}  // namespace parklot::internal::preload
