// What a thread does between finding a lock held and going to sleep in the lock's queue. Mutex,
// RwLock and the preload all run this code, on any number of CPUs.
//
// Polling. Most waits end within a few moves of a cache line, so the thread polls. It does not if
// the lock has enough spinners already, or if spins for it keep failing.
//
// Turns. A section, which is the time from a lock to its unlock, may bring many cache lines with
// it. Two cores that alternate may then do a fraction of what one does alone. So a thread may take
// a nap before it polls, and the holder has a "turn" to run from its own cache. Nappers form a
// line: each books a time to come back, one turn after the last booking. When one is back, the
// holder sees that the next time it finds the lock held, and goes to the end of the line.
//
// A napper is in no queue and waits for no other thread, so it needs no wake and cannot hang. But
// the holder may go away, and leave the lock idle. So a holder that begins to wait for something
// else wakes the first napper. So does a napper that comes back to find that no frequent waiter has
// been there lately.
//
// A thread naps only if all of these hold:
//
// - It is a "frequent waiter", which keeps finding this lock held with little work in between.
// - The lock's last "trial" found turns to be faster than polling. See gauge.h.
// - It has no deadline and no real-time priority, and has not yet been in the lock's queue.
//
// All of this state is hints, under a hash of the lock's address. The lock is never touched.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_LOCK_POLICY_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_LOCK_POLICY_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/gauge.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::waiting {

// What the policy remembers about one thread.
struct PARKLOT_INTERNAL_HIDDEN ThreadHistory {
  Hint<Nanos> waited_from;  // The start of its last wait.
  Hint<Nanos> close_until;  // Finding a lock held before this time adds to its streak.
  Hint<Nanos> turn_began;   // When it came back from a nap, or zero once that turn is over.
  // The lowest of the locks that it has lately found held. Threads that share a few locks thus
  // agree on one line and one gauge.
  Hint<const void*> lock;
  Hint<std::uint8_t> lock_age;     // Its looks at the clock since it last found that one held.
  Hint<std::uint8_t> streak;       // Counts waits in quick succession. A pause halves it.
  Hint<std::uint8_t> contentions;  // Locks found held since its last look at the clock.
  // These two count round and round: its looks at the clock as a frequent waiter, and its sections
  // in trials.
  Hint<std::uint8_t> looks;
  Hint<std::uint8_t> sections;
};

// `Host` has these static functions:
//
//   Nanos now()
//   poll_clock(start)        Returns the clock for a poll (polling.h) that begins now.
//   ThreadHistory& history() The calling thread's.
//   bool may_spin(now)
//   bool may_nap(now)        Whether the calling thread may.
//   nap(lock, bell, time)    Sleeps on the word `bell`, which is zero, for `time` at most.
//   ring(bell)               Wakes one thread that does.
//   watch_releases(lock)     Makes them atomic, and has them call note_section() if is_counted().
template <typename Host>
class PARKLOT_INTERNAL_HIDDEN LockPolicy {
 public:
  // Call it on finding the lock held. Polls `bool take()`, and returns whether that took the lock.
  template <typename Take>
  bool wait(const void* lock, Asker asker, Take take) {
    ThreadHistory& own = Host::history();
    if (increment(own.contentions) < kPerLook) {
      for (int polls = 0; polls != kPerLook; ++polls) {
        cpu_relax();
        if (take()) return true;
      }
    }
    return wait_by_clock(own, lock, asker, take);
  }

  // For a thread that may nap and has had to sleep after wait(), once that sleep is over.
  void note_end_of_sleep() {
    ThreadHistory& own = Host::history();
    set_streak(own, own.streak + kFrequentStreak / 3);
    note_end_of_wait(own, Host::now());
  }

  // For a thread that is about to wait for something that is not a lock.
  void end_turn(ThreadHistory& own) {
    // The thread that has the first turn has had no nap, but nearly the streak of those that have.
    if (own.turn_began == 0 && own.streak < kFrequentStreak / 2) [[likely]] {
      return;
    }
    Line& line = lines_[slot_of(own.lock)];
    const bool has_turn = own.turn_began == 0 || own.turn_began == line.returned_at;
    own.turn_began = 0;
    if (has_turn && line.gauge.takes_turns() && line.ends > Host::now()) {
      own.streak = 0;
      Host::ring(line.bell);
    }
  }

  [[nodiscard]] bool is_counted(const void* lock) const { return counted_[slot_of(lock)] == lock; }

  void note_section(const void* lock, ThreadHistory& own) {
    lines_[slot_of(lock)].gauge.count(increment(own.sections));
  }

  // Whether the lock, or one that hashes like it, is in a trial. Call it now and then while
  // is_counted(), since it also ends the counting of a trial that has been abandoned.
  bool is_in_trial(const void* lock) {
    Hint<const void*>& counted = counted_[slot_of(lock)];
    if (counted != nullptr && !lines_[slot_of(lock)].gauge.is_in_trial(Host::now())) {
      counted = nullptr;
    }
    return counted != nullptr;
  }

  [[nodiscard]] Gauge& gauge_of(const void* lock) { return lines_[slot_of(lock)].gauge; }

 private:
  static constexpr unsigned kSlotBits = 6;

  struct alignas(kCacheLine) Spinners {
    Hint<Nanos> joined_at;
    Hint<std::uint32_t> count;
    // A holder that loses its CPU fails one spin after another, which says nothing about the next.
    BackOff</*kGrace=*/8> back_off;
  };

  struct alignas(kCacheLine) Line {
    Gauge gauge;
    Hint<Nanos> ends;  // When the last napper comes back.
    Hint<Nanos> booked_at;
    Hint<Nanos> returned_at;
    Atomic<std::uint32_t> bell{0};
  };

  static std::size_t slot_of(const void* lock) { return hash_of_address(lock, kSlotBits); }

  // The cap lets a frequent waiter stay one after it has lost its CPU twice.
  static void set_streak(ThreadHistory& own, int streak) {
    own.streak = static_cast<std::uint8_t>((std::min)(streak, 4 * kFrequentStreak));
  }

  // Two threads that are each hard to get past run and wait alternately, for equally long.
  static void note_end_of_wait(ThreadHistory& own, Nanos now) {
    own.close_until =
        now + kCloseContention + std::clamp(now - own.waited_from, Nanos{0}, kShortestNap);
  }

  template <typename Take>
  PARKLOT_INTERNAL_NOINLINE bool wait_by_clock(ThreadHistory& own, const void* lock, Asker asker,
                                               Take take) {
    Nanos start = Host::now();
    if (!Host::may_spin(start)) {
      own.contentions = kPerLook - 1;  // So that the next wait comes straight here.
      return false;
    }
    if (asker.may_nap) {
      if (is_due_at_gauge(own, lock, start) && nap_if_in_turns(own, start)) start = Host::now();
      own.waited_from = start;
    }
    own.contentions = 0;
    Nanos now = start;
    auto read_clock = Host::poll_clock(start);
    const bool has_lock = spin(lock, start, asker, [&] { return now = read_clock(); }, take);
    if (asker.may_nap) note_end_of_wait(own, now);
    return has_lock;
  }

  template <typename Clock, typename Take>
  bool spin(const void* lock, Nanos start, Asker asker, Clock clock, Take& take) {
    Spinners& spinners = spinners_[slot_of(lock)];
    if (!spinners.back_off.should_try()) return false;
    // A count that nobody has added to lately is of threads that have lost their CPU, or that a
    // forked child does not have.
    const auto count = [&] {
      return is_within(2 * kSpin, spinners.joined_at, start) ? spinners.count.get() : 0;
    };
    if (count() == 0 && poll(clock, start, kQuietSpin, 0, take))
      return spinners.back_off.note(true);
    // A release by store may wait for its cache line until the holder is back for the lock, and
    // then no waiter ever sees it free.
    Host::watch_releases(lock);
    // Readers can all get in at once, so any number of them may poll.
    if (asker.is_reader)
      return spinners.back_off.note(poll(clock, start, kSpin, kGapPerSpinner, take));
    const std::uint32_t others = count();
    if (others >= kMostSpinners) return false;
    spinners.count = others + 1;
    spinners.joined_at = start;
    const bool has_paid = poll(clock, start, kSpin, others * kGapPerSpinner, take);
    spinners.count = (std::max)(spinners.count.get(), std::uint32_t{1}) - 1;
    return spinners.back_off.note(has_paid);
  }

  // Whether the thread is a frequent waiter, and should now either nap or keep the lock's gauge
  // going.
  bool is_due_at_gauge(ThreadHistory& own, const void* contended, Nanos now) {
    if (!is_within(Gauge::kLongestTiming, own.turn_began, now)) own.turn_began = 0;
    if (own.turn_began != 0) {
      if (const Nanos latest = lines_[slot_of(own.lock)].returned_at; latest != own.turn_began) {
        // It has run into the thread whose turn is next, or else has missed the change.
        const bool is_change = is_within(kSpin, latest, now);
        if (!is_change || contended == own.lock) own.turn_began = 0;
        if (is_change && contended == own.lock) return true;
      }
    }
    const int contentions = own.contentions;
    const Nanos late = now - own.close_until - (contentions - 1) * kCloseContention / 2;
    // A thread that has only lost its CPU for a few time slices is still a frequent waiter.
    set_streak(own, late < 0                    ? own.streak + contentions
                    : late < 100 * kShortestNap ? own.streak / 2
                                                : 0);
    if (own.turn_began == 0 &&
        (late >= 0 || own.lock == nullptr || !std::less<>()(own.lock.get(), contended) ||
         increment(own.lock_age) > kFrequentStreak)) {
      own.lock = contended;
      own.lock_age = 0;
    }
    // After a pause it may have become an occasional user, or be a new thread with an old one's
    // history. And at any other lock it may well be holding its own.
    return own.streak >= kFrequentStreak && late < 0 && contended == own.lock &&
           (increment(own.looks) % 8 == 0 || gauge_of(contended).takes_turns());
  }

  void advance_gauge(Line& line, const void* lock, Nanos now) {
    const Nanos growing_line = line.returned_at < line.booked_at ? line.ends - now : 0;
    // One lock's trial may stall another lock, and spoil that one's. So they keep their distance.
    const bool may_begin =
        last_tried_ == &line || !is_within(3 * Gauge::kLongestTiming / 2, last_tried_at_, now);
    if (!line.gauge.advance(now, growing_line, may_begin)) return;
    last_tried_ = &line;
    last_tried_at_ = now;
    const bool counts = line.gauge.is_in_trial(now);
    counted_[slot_of(lock)] = counts ? lock : nullptr;
    if (counts) Host::watch_releases(lock);
  }

  // Returns whether the thread has had a nap.
  PARKLOT_INTERNAL_NOINLINE bool nap_if_in_turns(ThreadHistory& own, Nanos now) {
    const void* const lock = own.lock;
    Line& line = lines_[slot_of(lock)];
    advance_gauge(line, lock, now);
    if (!line.gauge.takes_turns() || !Host::may_nap(now)) return false;

    // A line of more than a thousand threads is taken for a clock that has been set back.
    const Nanos place = line.ends - now < 1000 * kShortestTurn ? line.ends - now : 0;
    const Nanos nap =
        (std::max)(place + kShortestTurn, line.gauge.tries_other_way() ? kTiming : kShortestNap);
    line.ends = now + nap;
    line.booked_at = now;
    Host::nap(lock, line.bell, nap);
    const Nanos booked = now + nap;
    now = Host::now();
    // Or early returns would make the line ever longer.
    if (now < booked) line.ends = line.ends == booked ? now : line.ends - kShortestTurn;
    line.returned_at = now;
    if (line.ends > now && !line.gauge.was_busy_within(kShortestNap + kShortestTurn, now)) {
      Host::ring(line.bell);
    }
    own.lock = lock;
    own.streak = 0;
    own.turn_began = now;
    return true;
  }

  // The lock that each gauge counts, or null. They are apart because every section may read them.
  std::array<Hint<const void*>, std::size_t{1} << kSlotBits> counted_;
  std::array<Spinners, std::size_t{1} << kSlotBits> spinners_;
  std::array<Line, std::size_t{1} << kSlotBits> lines_;
  Hint<const Line*> last_tried_;
  Hint<Nanos> last_tried_at_;
};

}  // namespace parklot::internal::waiting

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_LOCK_POLICY_H_
