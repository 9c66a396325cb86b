#include "parklot/parking/internal/waiting_hints.h"

#include <cstdint>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"

namespace parklot::internal {

ThreadHints& own_waiting_hints() noexcept {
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
