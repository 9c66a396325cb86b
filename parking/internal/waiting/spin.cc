#include "parklot/parking/internal/waiting/spin.h"

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/lot/process_state.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/polling.h"

namespace parklot::internal {
namespace waiting {

void Library::watch_releases(const void* lock) noexcept { make_releases_report(lock); }

bool Library::may_spin(Nanos now) noexcept { return waiting::may_spin(now); }

bool Library::may_nap(Nanos now) noexcept { return kCanNap && recent_priority(now) == 0; }

void Library::nap(const void* lock, const Atomic<std::uint32_t>& bell, Nanos time) noexcept {
  const Nanos start = steady_now();
  // The profiles take a nap for a park.
  LastPark& last = this_thread_notes().last_park;
  last.address = nullptr;
  last.began = start;
  if (blame::is_on()) blame::claim_time({lock, lock}, start, start + time);
  nap_on(bell, time);
  if (blame::is_on()) blame::withdraw_claim(lock);
}

}  // namespace waiting

using waiting::may_spin;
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

void note_section(const void* lock) noexcept {
  auto& policy = waiting::hints.locks;
  if (policy.is_counted(lock)) policy.note_section(lock, own_hints().habit);
}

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

bool expects_quick_wake() noexcept {
  return own_hints().wake_spins.are_good() && may_spin(steady_now());
}

bool spin_for(Nanos time, absl::FunctionRef<bool()> done) noexcept {
  const Nanos now = steady_now();
  return may_spin(now) && poll(steady_now, now, time, 0, done);
}

void stay_away(Nanos time) noexcept {
  spin_for(time, [] { return false; });
}

}  // namespace parklot::internal
