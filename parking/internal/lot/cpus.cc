#include "parklot/parking/internal/lot/cpus.h"

#include <cstdint>

#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/tuning.h"

namespace parklot::internal {

namespace {

// A thread sees only its own CPUs and the main thread's. If it finds several, that holds for the
// process. If it finds one, other threads may still be pinned elsewhere. So the question then stays
// open, and each thread that waits asks for itself, once in each period. Spinning stops when none
// has found several for a whole period.
PARKLOT_INTERNAL_NOINLINE void check_cpus(Nanos now) {
  CpuHints& cpus = cpu_hints;
  Hint<std::uint16_t>& found_one_in = cpus.found_one_in.of(thread_pointer());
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
  if (now >= cpu_hints.next_check) check_cpus(now);
  return cpu_hints.are_several;
}

}  // namespace parklot::internal
