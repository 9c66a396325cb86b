#include "tools/benchmarks/scaling/costs.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <future>
#include <random>
#include <vector>

#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "tools/benchmarks/machine.h"
#include "tools/benchmarks/trial.h"

namespace parklot::scaling {
namespace {

using internal::Nanos;
using internal::steady_now;

constexpr int kSamples = 301;

// The median over some batches of the time of one call.
template <typename Call>
double time_of(int batch, Call call) {
  std::vector<double> times;
  for (int sample = 0; sample < kSamples; ++sample) {
    const Nanos start = steady_now();
    for (int i = 0; i < batch; ++i) call();
    times.push_back(static_cast<double>(steady_now() - start) / batch);
  }
  return median(times);
}

// Runs `measure` on the first CPU, while a thread on the `other` one keeps calling `beside`.
template <typename Measure, typename Beside>
double with_company(Measure measure, std::size_t other, Beside beside) {
  std::atomic<bool> has_begun = false;
  std::atomic<bool> is_over = false;
  const auto company = std::async(std::launch::async, [&] {
    bench::stay_on_cpu(other);
    for (has_begun = true; !is_over;) beside();
  });
  auto result = std::async(std::launch::async, [&] {
    bench::stay_on_cpu(0);
    while (!has_begun) internal::yield_cpu();
    return measure();
  });
  result.wait();
  is_over = true;
  return result.get();
}

// Loads lines that another CPU has written, as a writer does with reader slots, and then writes to
// them. They are in random order, so that no prefetcher can guess them.
void measure_scans(Costs& costs) {
  struct alignas(128) Line {
    std::atomic<std::uint32_t> word;
  };
  std::vector<Line> lines(1024);
  std::vector<Line*> chosen;
  chosen.reserve(lines.size());
  for (Line& line : lines) chosen.push_back(&line);
  std::ranges::shuffle(chosen, std::mt19937(std::random_device()()));
  chosen.resize(64);
  std::atomic<bool> are_written = false;
  const auto write = [&] {
    if (are_written) return;
    for (Line* line : chosen) line->word.exchange(0);
    are_written = true;
  };
  std::vector<double> writes;
  const auto scan = [&] {
    std::vector<double> loads;
    for (int sample = 0; sample < kSamples; ++sample, are_written = false) {
      while (!are_written) internal::cpu_relax();
      const Nanos start = steady_now();
      bench::keep(std::ranges::all_of(chosen, [](Line* line) { return line->word == 0; }) ? 1 : 0);
      const Nanos loaded = steady_now();
      for (Line* line : chosen) line->word.exchange(0);
      loads.push_back(static_cast<double>(loaded - start));
      writes.push_back(static_cast<double>(steady_now() - loaded));
    }
    return median(loads);
  };
  const double all_moves = static_cast<double>(chosen.size()) * costs.near_move;
  costs.scanned = with_company(scan, 1, write) / all_moves;
  costs.migrates = median(writes) < all_moves / 2 ? 1 : 0;
}

// The sleeps are as short as those for a busy lock. A CPU that has been idle for longer may take
// longer to wake.
void measure_wakes(Costs& costs) {
  constexpr Nanos kSleep = 20'000;
  std::atomic<std::uint32_t> asleep = 0;
  std::atomic<Nanos> woke_at = 0;
  std::vector<double> latencies;
  const auto sleep = [&] {
    asleep = 1;
    internal::sleep_on(asleep, 1, {internal::Alarm::kSteady, steady_now() + 500 * kSleep});
    woke_at = steady_now();
  };
  const auto wake = [&] {
    std::vector<double> calls;
    for (int sample = 0; sample < kSamples; ++sample) {
      while (asleep == 0) internal::cpu_relax();
      for (const Nanos end = steady_now() + kSleep; steady_now() < end;) internal::cpu_relax();
      const Nanos start = steady_now();
      asleep = 0;
      internal::wake_one(&asleep);
      calls.push_back(static_cast<double>(steady_now() - start));
      while (woke_at < start) internal::cpu_relax();
      latencies.push_back(static_cast<double>(woke_at - start));
    }
    return median(calls);
  };
  costs.wake = with_company(wake, 1, sleep);
  costs.wake_latency = median(latencies);
}

}  // namespace

void work_in_order(std::uint32_t steps) {
#if defined(__x86_64__)
  __builtin_ia32_lfence();
#elif defined(__aarch64__)
  __asm__ volatile("isb" ::: "memory");
#endif
  bench::work(steps);
}

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

Costs measure_costs() {
  Costs costs{};
  costs.near_move = costs.far_move = bench::line_transfer_ns();
  measure_scans(costs);
  std::atomic<std::uint32_t> word = 0;
  const auto lock_and_unlock = [&word] {
    std::uint32_t free = 0;
    word.compare_exchange_strong(free, 1);
    bench::keep(word.exchange(0));
  };
  costs.locked = time_of(1000, lock_and_unlock) / 2;
  costs.pause = time_of(1000, [] { internal::cpu_relax(); });
  costs.clock = time_of(1000, steady_now);
  constexpr std::chrono::nanoseconds kWork{20};
  const std::uint32_t steps = bench::steps_for(kWork);
  costs.call = time_of(1000, [steps] { work_in_order(steps); }) - kWork.count();
  costs.system_call = time_of(100, [&word] { internal::wake_one(&word); });
  // Each yield comes back after two switches, and the other thread's yield.
  const double two_yields =
      with_company([] { return time_of(10, internal::yield_cpu); }, 0, internal::yield_cpu);
  costs.switch_over = two_yields / 2 - costs.system_call;
  measure_wakes(costs);
  costs.fence = with_company([] { return time_of(1, internal::process_fence); }, 1, [] {});
  return costs;
}

}  // namespace parklot::scaling
