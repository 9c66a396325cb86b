// The data structures that the `containers` rows keep behind a lock, and the loop that uses them.
//
// A section on a real container touches many cache lines, and all of them move when the lock passes
// to another CPU. A lock that alternates between CPUs can then do far less than one thread alone,
// which a section that only counts and computes never shows.
#ifndef PARKLOT_TOOLS_BENCHMARKS_CONTAINERS_H_
#define PARKLOT_TOOLS_BENCHMARKS_CONTAINERS_H_

#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "tools/benchmarks/load.h"
#include "tools/benchmarks/trial.h"

namespace parklot::bench {

// It starts on a cache line of its own, apart from the lock's.
class alignas(64) Container {
 public:
  virtual ~Container() = default;

  // One critical section. The container stays near the size that it was made with. This is virtual
  // so that every contender runs the same machine code.
  virtual void update(Random& random) = 0;
};

struct ContainerKind {
  const char* name;
  // Makes one that already holds about `size` elements.
  std::unique_ptr<Container> (*make)(std::uint32_t size);
};

std::vector<ContainerKind> container_kinds();

template <typename Lock>
class ContainerSubject : public Subject {
 public:
  ContainerSubject(const Load& load, std::unique_ptr<Container> container)
      : load_(load), container_(std::move(container)) {}

  void run(Worker& worker) override {
    const Load load = load_;
    Container& container = *container_;
    Random random(worker.index);
    worker.repeat(
        [&] {
          const std::lock_guard guard(slot_.lock);
          ++slot_.count;
          container.update(random);
        },
        [&] { work_between(load, random); });
  }

  std::uint64_t tally() override { return slot_.count; }

 private:
  Load load_;
  std::unique_ptr<Container> container_;
  CountedSlot<Lock> slot_;
};

// Each of its trials gets a fresh container.
template <typename Lock>
Contender container_contender(std::string name, ContainerKind kind, std::uint32_t size) {
  return {std::move(name), [kind, size](const Load& load) {
            return std::make_unique<ContainerSubject<Lock>>(load, kind.make(size));
          }};
}

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_CONTAINERS_H_
