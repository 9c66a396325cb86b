#include "parklot/parking/internal/throng.h"

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/spin.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/wait_queue.h"
#include "parklot/parking/internal/waiting_hints.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// A thread looks at the end of a throng once in this many calls, since that is in a busy cache
// line.
constexpr int kCallsPerLook = 8;

// For this long after its wake, a thread counts as having come from the lock's queue.
constexpr Nanos kJustWoken = 2 * tuning::kMicro;

// No reader owes more than this, not even one that may not rest. Only the low bits of the end of a
// debt are kept, so one that ended seconds ago can look larger, and is then ignored.
constexpr Nanos kLargestDebt = 8 * tuning::kSpin;

Bucket& bucket_for(const void* lock) { return process_state().buckets[bucket_of(lock)]; }

// Under the queue's lock.
bool has_waiters(Key key) { return !WaitQueue(bucket_for(key.address()).root, key).empty(); }

// Books the time `gap` after the last booking, or after `now`, and returns how far off that is.
// Refuses if the last booking is more than `horizon` away.
std::optional<Nanos> book(Bucket& bucket, Nanos now, Nanos gap, Nanos horizon) {
  for (Nanos last = bucket.last_booking.load(kRelaxed); last - now <= horizon;) {
    const Nanos booked = std::max(last, now) + gap;
    if (bucket.last_booking.compare_exchange_weak(last, booked, kRelaxed)) return booked - now;
  }
  return std::nullopt;
}

// From a half to one and a half times `gap`, so that readers do not all come back at once.
Nanos scattered(Nanos gap, Nanos seed) {
  const std::uint32_t random = hash_of_thread(thread_pointer() + narrow<std::uintptr_t>(seed));
  return gap / 2 + gap * (random >> 24) / 256;
}

// Returns whether others were resting already. The key is in the lock's own bucket, so the chain's
// wakes also end a stall. Readers then go on spinning, where they would otherwise all park at once.
bool rest(const void* lock) {
  const Key key(lock, KeyKind::kRest);
  bool is_first = false;
  const auto validate = [&] {
    is_first = !has_waiters(key);
    return true;
  };
  // A wake says whether others remain. If none do, the chain ends, and the next to come begins one.
  const auto has_more = [](UnparkResult result) { return Token{result.more_waiters ? 1U : 0U}; };
  // The first stays awake, and then wakes itself.
  const auto begin_chain = [&] {
    if (!is_first) return;
    stay_away(tuning::kSpin);
    unpark_one(key, has_more);
  };
  const Deadline deadline = Deadline::after(std::chrono::nanoseconds(tuning::kLongestRest));
  const ParkResult result = park(key, validate, begin_chain, [](const void*, bool) {},
                                 {.deadline = deadline, .spin = false});
  if (result.token != 0) unpark_one(key, has_more);
  return !is_first;
}

}  // namespace

void note_throng(const void* lock, Nanos now) noexcept {
  if (!has_many_cpus()) return;
  // Other threads read both of these lines, so write only what must change.
  Hint<Nanos>& until = bucket_for(lock).trials.crowded_until;
  if (until - now < tuning::kThrongLifetime / 2) until = now + tuning::kThrongLifetime;
  if (!is_thronged(lock)) process_state().crowds[bucket_of(lock)] = Crowd::kThrong;
}

bool is_still_thronged(const void* lock) noexcept {
  if (!is_thronged(lock)) return false;
  Hint<std::uint8_t>& calls = this_thread_hints().calls_in_throngs;
  calls = static_cast<std::uint8_t>((calls + 1) % kCallsPerLook);
  if (calls != 0 || steady_now() < bucket_for(lock).trials.crowded_until) return true;
  process_state().crowds[bucket_of(lock)] = Crowd::kNone;
  return false;
}

bool spin_in_throng(const void* lock, absl::FunctionRef<bool()> grab) noexcept {
  Bucket& bucket = bucket_for(lock);
  if (bucket.is_stalled) return false;
  const Nanos start = steady_now();
  // A woken thread may book beyond the others. It has waited longest, and would only be woken
  // again.
  const bool is_woken = start - this_thread_hints().woke_at < kJustWoken;
  Nanos horizon = is_woken ? tuning::kSpin : (tuning::kMostSpinners - 1) * tuning::kThrongGap;
  // It also gives up sooner, and then asks for a hand-over, since the whole queue waits behind it.
  const Nanos time = is_woken ? tuning::kWokenSpinInThrong : tuning::kSpin;
  // The loop counts the gaps too, because the clock may stand still.
  for (Nanos now = start, passed = 0; passed < time; horizon = tuning::kSpin) {
    const Nanos gap = tuning::kThrongGap + passed / 64;
    const std::optional<Nanos> wait = book(bucket, now, gap, horizon);
    if (wait != gap) note_throng(lock, now);
    if (!wait.has_value()) return false;
    stay_away(now + *wait - std::max(now, steady_now()));
    if (grab()) return true;
    now = steady_now();
    passed = std::max(now - start, passed + *wait);
  }
  if (!is_woken) bucket.is_stalled = true;
  return false;
}

bool spin_as_reader(const void* lock, absl::FunctionRef<bool()> take,
                    const Deadline& deadline) noexcept {
  Nanos start = steady_now();
  const ThreadHints& before = own_waiting_hints();
  Nanos debt = -time_since(before.spin_debt_ends, start);
  if (debt < 0 || debt > kLargestDebt) debt = 0;
  // A reader that has just been woken, and must wait again, is one of a batch that was too large.
  const bool is_surplus = debt > tuning::kMostSpinDebt || start - before.woke_at < kJustWoken;
  if (is_surplus && deadline.is_never() && recent_priority(start) == 0) {
    if (rest(lock)) note_throng(lock, start);
    own_waiting_hints().woke_at = 0;
    debt = 0;
    start = steady_now();
  }
  Bucket& bucket = bucket_for(lock);
  bool is_in = take();
  if (!is_in && bucket.is_stalled) return false;
  Nanos passed = 0;
  while (!is_in && passed < tuning::kSpin) {
    const Nanos gap = scattered(tuning::kThrongReaderGap, start + passed);
    stay_away(gap);
    is_in = take();
    passed = std::max(steady_now() - start, passed + gap);
  }
  if (!is_in) bucket.is_stalled = true;
  debt = std::min(debt + tuning::kTimePerSpinTime * passed, kLargestDebt);
  own_waiting_hints().spin_debt_ends = static_cast<std::uint32_t>(start + debt);
  return is_in;
}

bool is_throng_moving(const void* lock) noexcept {
  if (!is_thronged(lock)) return false;
  const Nanos since = time_since(bucket_for(lock).unparked_at, steady_now());
  return since >= 0 && since < tuning::kLongestQuietSpell;
}

bool may_join_quietly(Key key) noexcept {
  return is_throng_moving(key.address()) && this_thread_hints().priority == 0 && has_waiters(key);
}

void stay_away_in_turn(const void* side, bool may_rest) noexcept {
  constexpr Nanos kGap = tuning::kRingCollisionGap;
  const Nanos now = steady_now();
  const Nanos horizon = (may_rest ? tuning::kMostSpinners : tuning::kMostRingBookings) * kGap;
  const std::optional<Nanos> wait = book(bucket_for(side), now, kGap, horizon);
  if (!wait.has_value() && may_rest && recent_priority(now) == 0) {
    rest(side);
  } else {
    stay_away(wait.value_or(horizon));
  }
}

}  // namespace parklot::internal
