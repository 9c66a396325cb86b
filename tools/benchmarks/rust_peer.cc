#include <dlfcn.h>

#include <cstdint>
#include <cstdlib>
#include <stdexcept>
#include <string>

#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

template <typename Function>
Function* rust_function(const char* name) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing changes the environment.
  const char* path = std::getenv("PARKLOT_BENCH_RUST");
  void* library = path == nullptr ? nullptr : dlopen(path, RTLD_NOW);
  void* function = library == nullptr ? nullptr : dlsym(library, name);
  if (function == nullptr) throw std::runtime_error("cannot load the Rust peer; run tools/bench");
  return reinterpret_cast<Function*>(function);
}

class RustSubject : public Subject {
 public:
  explicit RustSubject(const Load& load)
      : subject_(rust_function<void*(const Load*)>("subject_new")(&load)) {}
  RustSubject(const RustSubject&) = delete;
  RustSubject& operator=(const RustSubject&) = delete;
  ~RustSubject() override { free_(subject_); }

  void run(Worker& worker) override { run_(subject_, &worker); }
  std::uint64_t tally() override { return tally_(subject_); }

 private:
  void (*run_)(void*, Worker*) = rust_function<void(void*, Worker*)>("subject_run");
  std::uint64_t (*tally_)(void*) = rust_function<std::uint64_t(void*)>("subject_tally");
  void (*free_)(void*) = rust_function<void(void*)>("subject_free");
  void* subject_;
};

}  // namespace

Contender rust_contender() { return contender<RustSubject>("rust"); }

}  // namespace parklot::bench
