#include "tools/benchmarks/trial.h"

#include <sys/time.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <ctime>
#include <latch>
#include <span>
#include <thread>
#include <vector>

namespace parklot::bench {
namespace {

using Seconds = std::chrono::duration<double>;

// On a cache line that nothing else writes.
struct alignas(64) {
  std::atomic<bool> flag;
} stop;

// A signal, because one row must run in a process that has never started a thread.
void stop_after(std::chrono::microseconds length) {
  static_cast<void>(std::signal(SIGALRM, [](int) { stop.flag = true; }));
  const itimerval timer{{0, 0}, {length.count() / 1'000'000, length.count() % 1'000'000}};
  setitimer(ITIMER_REAL, &timer, nullptr);
}

double cpu_seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

// Whether thread 0 is the one whose times the load is about. The others' are then left out.
bool times_first_thread(Loop loop) { return loop == Loop::kLockWait || loop == Loop::kBurst; }

// About one operation in 8,000 steps is timed, so reading the clock takes under 1% of a trial.
std::uint32_t stride_for(const Load& load) {
  return 1 + 8'000 / (16 + load.section + load.between);
}

void sum_up_times(std::span<const Worker> workers, Outcome& outcome) {
  std::vector<std::uint32_t> times;
  for (const Worker& worker : workers) {
    outcome.worst_ns = std::max(outcome.worst_ns, worker.worst_time);
    times.insert(times.end(), worker.times,
                 worker.times + std::min(worker.times_noted, Worker::kKeptTimes));
  }
  if (times.size() < 100) return;
  const auto p99 = times.begin() + static_cast<std::ptrdiff_t>(times.size() * 99 / 100);
  std::nth_element(times.begin(), p99, times.end());
  outcome.p99_ns = *p99;
}

}  // namespace

Outcome run_trial(const Contender& contender, Load load, std::chrono::microseconds length,
                  bool on_main_thread) {
  load.threads -= contender.idle_threads;
  const std::unique_ptr<Subject> subject = contender.make(load);
  std::vector<Worker> workers(load.threads);
  std::vector<std::uint32_t> times(workers.size() * Worker::kKeptTimes);
  for (std::uint32_t i = 0; i < load.threads; ++i) {
    workers[i] = {.stop = &stop.flag,
                  .times = &times[std::size_t{i} * Worker::kKeptTimes],
                  .stride = stride_for(load),
                  .index = i};
  }
  stop.flag = false;

  std::latch ready(on_main_thread ? 0 : load.threads);
  std::latch go(1);
  std::atomic<std::uint32_t> running = load.threads;
  Clock::time_point end;
  double cpu_end = 0;
  const auto run = [&](Worker& worker) {
    subject->run(worker);
    if (--running != 0) return;
    end = Clock::now();
    cpu_end = cpu_seconds();
  };
  std::vector<std::thread> threads;
  for (Worker& worker : workers) {
    if (on_main_thread) break;
    threads.emplace_back([&] {
      ready.count_down();
      go.wait();
      run(worker);
    });
  }
  ready.wait();

  const double cpu_start = cpu_seconds();
  const Clock::time_point start = Clock::now();
  stop_after(length);
  go.count_down();
  if (on_main_thread) run(workers[0]);
  for (std::thread& thread : threads) thread.join();

  Outcome outcome{.seconds = Seconds(end - start).count(),
                  .cpu_seconds = subject->cpu_seconds().value_or(cpu_end - cpu_start)};
  for (const Worker& worker : workers) outcome.operations += worker.operations;
  sum_up_times({workers.data(), times_first_thread(load.loop) ? 1 : workers.size()}, outcome);
  outcome.tally_agrees = subject->tally() == outcome.operations;
  return outcome;
}

[[gnu::noinline]] void work(std::uint32_t steps) {
  std::uint64_t value = steps;
  for (std::uint32_t i = 0; i < steps; ++i) {
    value = value * value + 1;
    __asm__ volatile("" : "+r"(value));
  }
}

std::uint32_t steps_for(std::chrono::nanoseconds time) {
  static const double step_seconds = [] {
    constexpr std::uint32_t kSteps = 1'000'000;
    double best = 1;
    for (int attempt = 0; attempt < 20; ++attempt) {
      const Clock::time_point start = Clock::now();
      work(kSteps);
      best = std::min(best, Seconds(Clock::now() - start).count() / kSteps);
    }
    return best;
  }();
  return static_cast<std::uint32_t>(Seconds(time).count() / step_seconds);
}

}  // namespace parklot::bench
