// What an access to shared memory costs.
//
// Each cache line has a set of CPUs that hold a copy. A load of a line that the CPU holds is a hit,
// and so is a write to one that it alone holds. Any other access asks for the line. A line serves
// one request at a time, in order of arrival, and each takes the time of a near or a far move. Only
// a load of a line that has several copies already keeps it busy for less than that.
//
// On some machines a load takes a freshly written line away, as a write would. See Costs::migrates.
//
// Caches never fill up. A CPU waits for each load before the next, except in a scan.
#ifndef PARKLOT_TESTS_SIMULATOR_MEMORY_H_
#define PARKLOT_TESTS_SIMULATOR_MEMORY_H_

#include <cstdint>

namespace parklot::simulator {

enum class Access : std::uint8_t { kLoad, kStore, kLocked };

// Returns when the access may take effect. It is free outside a simulated thread.
void access(const void* address, Access kind) noexcept;

// Call it before a load in a scan. Unless the line is busy, the CPU then waits for only a share of
// its move, since the rest has overlapped with the loads before.
void fetch_ahead(const void* address) noexcept;

// From now on `new` gives the same addresses in every run of the program, and `delete` does
// nothing. All that simulated threads share must be allocated after this.
void begin_simulated_memory();

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_MEMORY_H_
