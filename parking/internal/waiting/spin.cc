#include "parklot/parking/internal/waiting/spin.h"

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/lot/cpus.h"
#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/parking/internal/waiting/tuning.h"

namespace parklot::internal {
namespace waiting {

static_assert(kSpin + kSpin / 4 <= kLongestSpin, "the profiles would miss waits");

void Library::watch_releases(const void* lock) noexcept { make_releases_report(lock); }

bool Library::may_spin(Nanos now) noexcept { return internal::may_spin(now); }

bool Library::may_nap(Nanos now) noexcept { return kCanNap && recent_priority(now) == 0; }

void Library::nap(const void* lock, const Atomic<std::uint32_t>& bell, Nanos time) noexcept {
  const Nanos start = steady_now();
  // The profiles take a nap for a park.
  LastPark& last = this_thread_notes().last_park;
  last.address = nullptr;
  last.began = start;
  if (blame::is_on()) blame::leave_charge_for_time({lock, lock}, start, start + time);
  nap_on(bell, time);
  if (blame::is_on()) blame::withdraw_pending_charge(lock);
}

}  // namespace waiting

using waiting::own_hints;
using waiting::poll;

bool spin_for_lock(const void* lock, absl::FunctionRef<bool()> take,
                   waiting::Asker asker) noexcept {
  if (!blame::is_on()) [[likely]] {
    return waiting::hints.locks.wait(lock, asker, take);
  }
  blame::Spin spin({lock, lock}, steady_now());
  return waiting::hints.locks.wait(lock, asker, [&] { return spin.note(take()); });
}

void note_end_of_sleep() noexcept { waiting::hints.locks.note_end_of_sleep(); }

void end_turn() noexcept { waiting::hints.locks.end_turn(own_hints().history); }

bool spin_until(absl::FunctionRef<bool()> done, const Deadline& deadline,
                blame::Awaited awaited) noexcept {
  if (done()) return true;
  if (deadline.expired()) return false;
  const Nanos now = steady_now();
  blame::Spin spin(awaited, now);
  return may_spin(now) &&
         poll(steady_now, now, waiting::kSpin, 0, [&] { return spin.note(done()); });
}

bool spin_for_wake(absl::FunctionRef<bool()> woken) noexcept {
  waiting::ThreadHints& own = own_hints();
  if (!own.wake_spins.should_try()) return false;
  const Nanos now = steady_now();
  if (!may_spin(now)) return false;
  const Nanos time =
      std::clamp(own.answer_due - now, waiting::kIdleSpin, waiting::kSpin + waiting::kWakeDelay);
  return own.wake_spins.note(poll(steady_now, now, time, 0, woken));
}

void expect_answer(bool from_sleeper) noexcept {
  own_hints().answer_due = steady_now() + waiting::kSpin + (from_sleeper ? waiting::kWakeDelay : 0);
}

bool expects_quick_wake() noexcept {
  return own_hints().wake_spins.are_good() && may_spin(steady_now());
}

bool spin_for(Nanos time, absl::FunctionRef<bool()> done) noexcept {
  const Nanos now = steady_now();
  return may_spin(now) && poll(steady_now, now, time, 0, done);
}

Priority recent_priority(Nanos now) noexcept {
  waiting::ThreadHints& own = own_hints();
  // A clock that has not moved says nothing about the age of the answer.
  const Nanos age = now - own.priority_asked_at;
  if (age > 0 && age < tuning::kPriorityLifetime) return own.priority;
  const Priority priority = this_thread_priority();
  own.priority = priority;
  own.priority_asked_at = now;
  return priority;
}

void stay_away(Nanos time) noexcept {
  spin_for(time, [] { return false; });
}

}  // namespace parklot::internal
