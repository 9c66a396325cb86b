#include "parklot/parking/internal/waiting_hints.h"

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"

namespace parklot::internal {

ThreadHints& own_waiting_hints() noexcept {
  ThreadHints& hints = this_thread_hints();
  const auto thread = static_cast<std::uint32_t>(system_thread_id(this_thread_id()));
  if (hints.last_waiter != thread) {
    // A new entry keeps the skips that the table has given it.
    if (hints.last_waiter != 0) {
      hints.wake_spins = {};
      hints.yields = {};
    }
    hints.last_waiter = thread;
    hints.spins_after_wake = {};
    hints.turns = {};
    hints.quick_yields = 0;
    hints.found_one_cpu_in = 0;
    hints.wake_latency = 0;
    hints.spin_debt_ends = 0;
    hints.priority_asked_at = 0;
  }
  return hints;
}

void note_wake_received(std::uint32_t sent) noexcept {
  ThreadHints& hints = own_waiting_hints();
  const Nanos now = steady_now();
  hints.woke_at = now;
  static_assert(tuning::kLongestWakeAllowance <= UINT16_MAX);
  hints.wake_latency = static_cast<std::uint16_t>(
      std::clamp<Nanos>(time_since(sent, now), 0, tuning::kLongestWakeAllowance));
}

void note_wake_sent(Nanos sent) noexcept {
  ThreadHints& hints = own_waiting_hints();
  hints.woken_runs_at = sent + hints.wake_latency;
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

}  // namespace parklot::internal
