// Says where the benchmark is running.
#ifndef PARKLOT_TOOLS_BENCHMARKS_MACHINE_H_
#define PARKLOT_TOOLS_BENCHMARKS_MACHINE_H_

#include <string>

namespace parklot::bench {

// For example "Intel Xeon, 2 CPUs, virtual machine, Linux 6.18". Leaves out what the system does
// not tell.
std::string describe_machine();

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_MACHINE_H_
