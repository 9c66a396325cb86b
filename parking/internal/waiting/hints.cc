#include "parklot/parking/internal/waiting/hints.h"

#include <cstdint>

#include "parklot/parking/internal/lot/process_state.h"
#include "parklot/parking/internal/lot/tuning.h"

namespace parklot::internal::waiting {
namespace {

// A thread sees only its own CPUs and the main thread's. If it finds several, that holds for the
// process. If it finds one, other threads may still be pinned elsewhere. So the question then stays
// open, and each thread that waits asks for itself, once in each period. Spinning stops when none
// has found several for a whole period.
PARKLOT_INTERNAL_NOINLINE void check_cpus(Nanos now) {
  auto& cpus = hints.cpus;
  Hint<std::uint16_t>& found_one_in = own_hints().found_one_cpu_in;
  // The thread's number is part of the name, since it may have inherited its entry from another.
  const std::uint64_t name = static_cast<std::uint64_t>(now / tuning::kCpuCheckInterval) +
                             system_thread_id(this_thread_id());
  const auto period = static_cast<std::uint16_t>(name % UINT16_MAX + 1);
  if (found_one_in == period) return;
  cpus.next_check = now + tuning::kCpuCheckInterval;
  if (has_several_cpus(fork_marks().process_id.load(kRelaxed))) {
    cpus.one_since = 0;
    cpus.are_several = true;
    return;
  }
  found_one_in = period;
  cpus.next_check = now;
  if (cpus.one_since == 0) cpus.one_since = now;
  if (now - cpus.one_since >= tuning::kCpuCheckInterval) cpus.are_several = false;
}

}  // namespace

bool may_spin(Nanos now) noexcept {
  if (now >= hints.cpus.next_check) check_cpus(now);
  return hints.cpus.are_several;
}

Priority recent_priority(Nanos now) noexcept {
  ThreadHints& own = own_hints();
  // A clock that has not moved says nothing about the age of the answer.
  const Nanos age = now - own.priority_asked_at;
  if (age > 0 && age < tuning::kPriorityLifetime) return own.priority;
  const Priority priority = this_thread_priority();
  own.priority = priority;
  own.priority_asked_at = now;
  return priority;
}

}  // namespace parklot::internal::waiting
