#include "parklot/tests/simulator/trial.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <map>
#include <memory>
#include <stdexcept>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tests/simulator/machine.h"
#include "parklot/tests/simulator/memory.h"
#include "parklot/tests/simulator/os.h"

namespace parklot::simulator {
namespace {

// The threads must all have ended this long after they were told to. A queue lock whose next holder
// has been preempted needs a time slice for each of them.
constexpr Time kTimeToEnd = 2'000 * kMilli;

// In case a fiber loops without a simulated step.
constexpr unsigned kWatchdogSeconds = 300;

std::vector<Time> last_worked_at;
Time longest_wait = 0;

void work(std::uint32_t nanos) {
  Thread& self = *running;
  end_spinning();
  longest_wait = std::max(longest_wait, self.now - last_worked_at[self.index]);
  const Time hidden = std::min<Time>(self.overlap, nanos);
  self.overlap -= hidden;
  spend(costs().call + nanos - hidden);
  last_worked_at[self.index] = self.now;
}

Time median_time_of(const bench::Worker& worker) {
  const std::uint32_t count = std::min(worker.times_noted, bench::Worker::kKeptTimes);
  std::sort(worker.times, worker.times + count);
  return count == 0 ? 0 : worker.times[count / 2];
}

Outcome simulate(const Trial& trial) {
  begin_simulated_memory();
  boot(trial.machine);
  load_library(trial.stack_size);
  bench::Load load = trial.load;
  load.work = work;
  const std::unique_ptr<bench::Subject> subject = trial.contender.make(load);
  std::atomic<bool> stop = false;
  std::vector<std::uint32_t> times(bench::Worker::kKeptTimes);
  std::vector<bench::Worker> workers(load.threads);
  last_worked_at.resize(load.threads);
  for (std::uint32_t i = 0; i < load.threads; ++i) {
    workers[i] = {.stop = &stop, .times = i == 0 ? times.data() : nullptr, .index = i};
    start_thread([&, i] { subject->run(workers[i]); });
  }

  run_until(trial.length / 2);
  const std::vector<bench::Worker> before = workers;
  const Usage used_before = usage();
  longest_wait = 0;
  const Time end = trial.length / 2 + trial.length;
  run_until(end);
  const Usage used = usage();
  Outcome outcome{.rate = 0,
                  .spinning_cpus = (used.spinning - used_before.spinning) / trial.length,
                  .longest_wait = std::max(longest_wait, end - std::ranges::min(last_worked_at)),
                  .median_time = median_time_of(workers[0]),
                  .fences_of_cpu_time = used.fencing / used.busy,
                  .fences_of_wall_time = static_cast<double>(fences()) * costs().fence / end};
  for (std::uint32_t i = 0; i < load.threads; ++i) {
    const std::uint64_t operations = workers[i].operations - before[i].operations;
    outcome.rate += static_cast<double>(operations) * kMicro / trial.length;
  }

  stop = true;
  if (run_until(end + kTimeToEnd)) internal::fatal("some threads never ended");
  std::uint64_t operations = 0;
  for (const bench::Worker& worker : workers) operations += worker.operations;
  if (subject->tally() != operations) internal::fatal("the threads' counts differ from the data's");
  return outcome;
}

// Waits for one of the `children`, which are by process id.
void await_child(std::map<pid_t, const Trial*>& children) {
  int status = 0;
  const auto child = children.extract(wait(&status));
  if (child.empty()) throw std::runtime_error("cannot wait for a trial");
  if (status == 0) return;
  const Trial& trial = *child.mapped();
  throw std::runtime_error(absl::StrCat("the trial of ", trial.contender.name, " with ",
                                        trial.load.threads, " threads on ", trial.machine.cpus,
                                        " CPUs ended with status ", status));
}

}  // namespace

std::vector<Outcome> run_trials(const std::vector<Trial>& trials) {
  const std::size_t size = trials.size() * sizeof(Outcome);
  void* pages = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (pages == MAP_FAILED) throw std::runtime_error("cannot map memory for the outcomes");
  auto* const shared = static_cast<Outcome*>(pages);
  std::map<pid_t, const Trial*> children;
  for (std::size_t i = 0; i < trials.size(); ++i) {
    if (children.size() >= std::max(std::thread::hardware_concurrency(), 1U)) await_child(children);
    const pid_t child = fork();
    if (child < 0) throw std::runtime_error("cannot start a process for a trial");
    if (child == 0) {
      alarm(kWatchdogSeconds);
      shared[i] = simulate(trials[i]);
      std::_Exit(0);
    }
    children[child] = &trials[i];
  }
  while (!children.empty()) await_child(children);
  std::vector<Outcome> outcomes(shared, shared + trials.size());
  munmap(pages, size);
  return outcomes;
}

}  // namespace parklot::simulator
