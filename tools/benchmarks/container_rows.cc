// Random loads on real containers.
#include <oneapi/tbb/mutex.h>

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <random>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/primitives/mutex.h"
#include "tools/benchmarks/conda_peers.h"
#include "tools/benchmarks/containers.h"
#include "tools/benchmarks/draw.h"
#include "tools/benchmarks/peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {

// The kinds of container come in rotation, so that no seed leaves one out of the mean.
void add_container_rows(std::vector<Row>& rows, std::uint32_t seed) {
  constexpr std::size_t kLoads = 30;
  const std::vector<ContainerKind> kinds = container_kinds();
  std::mt19937 engine(seed);
  for (std::size_t i = 0; i < kLoads; ++i) {
    const ContainerKind kind = kinds[i % kinds.size()];
    const std::uint32_t size = draw(engine, 32, 16'384);
    const Load load{.threads = draw(engine, 2, 32), .between = draw(engine, 5, 600)};

    std::vector<Contender> contenders = {container_contender<Mutex>("parklot", kind, size),
                                         container_contender<std::mutex>("std", kind, size),
                                         container_contender<AbslLock>("absl", kind, size),
                                         container_contender<NsyncLock>("nsync", kind, size),
                                         container_contender<tbb::mutex>("tbb", kind, size)};
    contenders = joined(std::move(contenders), conda_peers().containers(kind, size));
    // The lone thread has the fastest uncontended lock, which makes the limit as high as can be.
    contenders.push_back(container_contender<Mutex>(kAlone, kind, size));
    contenders.back().idle_threads = load.threads - 1;

    rows.push_back({.name = absl::StrCat(kContainerRows, i + 1, "/", kind.name, "-of-", size, "/",
                                         load.between, "-out/", load.threads, "t"),
                    .load = load,
                    .contenders = std::move(contenders),
                    .goals = {{kWorstContainerGoal}},
                    .guests = 1});
  }
}

}  // namespace parklot::bench
