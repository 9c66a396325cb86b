// Says where the benchmark is running.
#ifndef PARKLOT_TOOLS_BENCHMARKS_MACHINE_H_
#define PARKLOT_TOOLS_BENCHMARKS_MACHINE_H_

#include <cstddef>
#include <string>
#include <vector>

namespace parklot::bench {

// For example "Intel Xeon, 2 CPUs, virtual machine, Linux 6.18". Leaves out what the system does
// not tell.
std::string describe_machine();

// The CPUs that the calling thread may use.
std::vector<std::size_t> usable_cpus();

// Confines the calling thread to the `nth` of the CPUs that it may use, counting round from zero.
void stay_on_cpu(std::size_t nth);

// What it costs, just now, to move a cache line from the first CPU to the second, one way. The host
// of a virtual machine may change that at any time. Zero on one CPU.
double line_transfer_ns();

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_MACHINE_H_
