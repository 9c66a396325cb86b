#include "tools/benchmarks/machine.h"

#include <sched.h>
#include <sys/utsname.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <future>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"

namespace parklot::bench {
namespace {

// The first CPU's value of a field in /proc/cpuinfo, or nothing.
std::string cpu_field(const char* name) {
  std::ifstream cpuinfo("/proc/cpuinfo");
  for (std::string line; std::getline(cpuinfo, line);) {
    if (!line.starts_with(name)) continue;
    line.erase(0, line.find(':') + 1);
    absl::StripAsciiWhitespace(&line);
    return line;
  }
  return "";
}

}  // namespace

std::vector<std::size_t> usable_cpus() {
  cpu_set_t set;
  CPU_ZERO(&set);
  sched_getaffinity(0, sizeof set, &set);
  std::vector<std::size_t> cpus;
  for (std::size_t cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (CPU_ISSET(cpu, &set)) cpus.push_back(cpu);
  }
  return cpus;
}

void stay_on_cpu(std::size_t nth) {
  const std::vector<std::size_t> cpus = usable_cpus();
  if (cpus.empty()) return;
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(cpus[nth % cpus.size()], &one);
  sched_setaffinity(0, sizeof one, &one);
}

// Two threads take turns to increment a word, each with a compare-exchange that it repeats until
// the turn is its own. The fastest of a few batches counts, since an interrupt may land in any.
double line_transfer_ns() {
  if (usable_cpus().size() < 2) return 0;
  constexpr std::uint32_t kMoves = 400;
  constexpr std::uint32_t kBatches = 5;
  alignas(128) std::atomic<std::uint32_t> moves = 0;
  using Nanoseconds = std::chrono::duration<double, std::nano>;
  const auto play = [&moves](std::uint32_t side) {
    stay_on_cpu(side);
    Nanoseconds best = Nanoseconds::max();
    for (std::uint32_t first = 0; first < kBatches * kMoves; first += kMoves) {
      const auto start = std::chrono::steady_clock::now();
      for (std::uint32_t move = first + side; move < first + kMoves; move += 2) {
        for (std::uint32_t seen = move; !moves.compare_exchange_weak(seen, move + 1);) seen = move;
      }
      best = std::min<Nanoseconds>(best, std::chrono::steady_clock::now() - start);
    }
    return best.count() / kMoves;
  };
  auto first = std::async(std::launch::async, play, 0);
  auto second = std::async(std::launch::async, play, 1);
  return (first.get() + second.get()) / 2;
}

std::string describe_machine() {
  std::string text =
      absl::StrReplaceAll(cpu_field("model name"), {{"(R)", ""}, {"(TM)", ""}, {" Processor", ""}});
  absl::StrAppend(&text, text.empty() ? "" : ", ", std::thread::hardware_concurrency(), " CPUs");
  if (absl::StrContains(cpu_field("flags"), "hypervisor")) text += ", virtual machine";
  if (utsname system{}; uname(&system) == 0) {
    const std::string release = system.release;
    const std::size_t second_dot = release.find('.', release.find('.') + 1);
    absl::StrAppend(&text, ", ", system.sysname, " ", release.substr(0, second_dot));
  }
  return text;
}

}  // namespace parklot::bench
