// What else goes on while a trial runs. Each circumstance lasts for as long as its object lives.
#ifndef PARKLOT_TOOLS_BENCHMARKS_CIRCUMSTANCES_H_
#define PARKLOT_TOOLS_BENCHMARKS_CIRCUMSTANCES_H_

#include <sched.h>
#include <sys/types.h>

#include <cstddef>
#include <deque>
#include <optional>

namespace parklot::bench {

struct Undisturbed {};

// Confines the threads that are started meanwhile to one CPU.
class OneCpu {
 public:
  OneCpu();
  OneCpu(const OneCpu&) = delete;
  OneCpu& operator=(const OneCpu&) = delete;
  ~OneCpu();

 private:
  cpu_set_t before_{};
};

// Another process that keeps a CPU busy: any one, or the `nth` of those that it may use.
class BusyNeighbour {
 public:
  explicit BusyNeighbour(std::optional<std::size_t> nth = {});
  BusyNeighbour(const BusyNeighbour&) = delete;
  BusyNeighbour& operator=(const BusyNeighbour&) = delete;
  ~BusyNeighbour();

 private:
  pid_t child_;
};

// As many busy processes as there are CPUs.
class BusyMachine {
 public:
  BusyMachine();

 private:
  std::deque<BusyNeighbour> neighbours_;
};

template <typename Base, typename Circumstance>
struct SubjectUnder : Base {
  using Base::Base;
  Circumstance circumstance;
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_CIRCUMSTANCES_H_
