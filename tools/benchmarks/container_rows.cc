// Random loads on real containers.
#include <oneapi/tbb/mutex.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/primitives/mutex.h"
#include "tools/benchmarks/conda_peers.h"
#include "tools/benchmarks/containers.h"
#include "tools/benchmarks/draw.h"
#include "tools/benchmarks/peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

class ProfiledContainer : public ContainerSubject<Mutex> {
 public:
  ProfiledContainer(const Load& load, ContainerKind kind, std::uint32_t size)
      : ContainerSubject(load, kind.make(size)) {
    start_contention_profile();
    start_holder_profile();
  }
  ProfiledContainer(const ProfiledContainer&) = delete;
  ProfiledContainer& operator=(const ProfiledContainer&) = delete;

  ~ProfiledContainer() override {
    stop_contention_profile();
    stop_holder_profile();
  }
};

// What both profiles together cost on that load.
Row profile_row(const std::string& name, const Load& load, ContainerKind kind, std::uint32_t size) {
  const auto make = [kind, size](const Load& own) {
    return std::make_unique<ProfiledContainer>(own, kind, size);
  };
  return {.name = "profile/both/" + name,
          .load = load,
          .contenders = {{"on", make}, container_contender<Mutex>("off", kind, size)},
          .goals = {{0.95}}};
}

}  // namespace

// The kinds of container come in rotation, so that no seed leaves one out of the mean.
void add_container_rows(std::vector<Row>& rows, std::uint32_t seed) {
  constexpr std::size_t kLoads = 30;
  const std::vector<ContainerKind> kinds = container_kinds();
  std::mt19937 engine(seed);
  std::vector<Row> profile_rows;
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

    const std::string name = absl::StrCat(i + 1, "/", kind.name, "-of-", size, "/", load.between,
                                          "-out/", load.threads, "t");
    if (i < 2 * kinds.size()) profile_rows.push_back(profile_row(name, load, kind, size));
    rows.push_back({.name = absl::StrCat(kContainerRows, name),
                    .load = load,
                    .contenders = std::move(contenders),
                    .goals = {{kWorstContainerGoal}},
                    .guests = 1});
  }
  rows.insert(rows.end(), profile_rows.begin(), profile_rows.end());
}

}  // namespace parklot::bench
