// The optional peers from conda-forge: folly, and a newer Abseil than the system's.
//
// Two versions of Abseil cannot be compiled into one program. So tools/bench builds these
// contenders, from the same loops as the others, into a shared library (conda_library.cc) that
// exports one function. The benchmark loads the library that PARKLOT_BENCH_CONDA_LIBRARY names.
#ifndef PARKLOT_TOOLS_BENCHMARKS_CONDA_PEERS_H_
#define PARKLOT_TOOLS_BENCHMARKS_CONDA_PEERS_H_

#include <cstdint>
#include <vector>

#include "tools/benchmarks/containers.h"
#include "tools/benchmarks/trial.h"

namespace parklot::bench {

// The further contenders for each loop.
struct CondaPeers {
  std::vector<Contender> locks;
  std::vector<Contender> conditions;
  std::vector<Contender> rendezvous;
  std::vector<Contender> rw_locks;
  std::vector<Contender> small_streams;
  std::vector<Contender> large_streams;
  std::vector<Contender> round_trips;
  std::vector<Contender> (*containers)(ContainerKind kind, std::uint32_t size) =
      [](ContainerKind, std::uint32_t) { return std::vector<Contender>(); };
};

// Every list is empty if no library is named. Throws if one is named and cannot be loaded.
const CondaPeers& conda_peers();

// The library's one function.
extern "C" [[gnu::visibility("default")]] void parklot_bench_fill_conda_peers(CondaPeers& peers);

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_CONDA_PEERS_H_
