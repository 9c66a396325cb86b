// platform/internal/os.h on the simulated machine.
#ifndef PARKLOT_TESTS_SIMULATOR_OS_H_
#define PARKLOT_TESTS_SIMULATOR_OS_H_

#include <cstddef>
#include <cstdint>

namespace parklot::simulator {

// Makes parklot's table, and runs its load-time functions. Thread pointers will be as under glibc,
// where stacks of that size lie side by side with a guard page each.
void load_library(std::size_t stack_size);

// How many process-wide fences there have been.
std::uint64_t fences();

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_OS_H_
