#include "tools/benchmarks/conda_peers.h"

#include <dlfcn.h>

#include <cstdlib>
#include <stdexcept>
#include <string>

namespace parklot::bench {
namespace {

CondaPeers load_peers() {
  CondaPeers peers;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing changes the environment.
  const char* path = std::getenv("PARKLOT_BENCH_CONDA_LIBRARY");
  if (path == nullptr) return peers;
  void* library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  void* fill = library == nullptr ? nullptr : dlsym(library, "parklot_bench_fill_conda_peers");
  if (fill == nullptr) {
    // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread has started.
    throw std::runtime_error(std::string("cannot load conda-forge's peers: ") + dlerror());
  }
  reinterpret_cast<decltype(&parklot_bench_fill_conda_peers)>(fill)(peers);
  return peers;
}

}  // namespace

const CondaPeers& conda_peers() {
  static const CondaPeers peers = load_peers();
  return peers;
}

}  // namespace parklot::bench
