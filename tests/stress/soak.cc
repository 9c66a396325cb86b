// Runs rounds of every scenario in turn.
//
// Round n has the seed --seed + n, so a run that is given a failed round's seed begins with that
// round. It repeats the scenario, the threads and their choices, but not the OS's schedule.
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cinttypes>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <future>
#include <optional>
#include <string_view>
#include <thread>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/process_fence.h"
#include "parklot/tests/stress/round.h"
#include "parklot/tests/support/forced_turns.h"

ABSL_FLAG(std::uint32_t, seconds, 1, "How long to run. Every scenario runs at least once");
ABSL_FLAG(std::uint64_t, seed,
          static_cast<std::uint64_t>(std::chrono::system_clock::now().time_since_epoch().count()),
          "The first round's seed");
ABSL_FLAG(std::uint32_t, most_threads, 1000, "The threads of the largest rounds; 2 or more");

namespace parklot::soak {
namespace {

using std::chrono::steady_clock;

// Most rounds take milliseconds, and the largest a few seconds. A run ends by naming its slowest.
constexpr unsigned kHangSeconds = 45;
constexpr std::chrono::seconds kProgressInterval{10};

// Written between rounds, so that a signal handler need only print it.
std::array<char, 200> current_round;

void say(std::string_view text) {
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, text.data(), text.size());
}

// Aborting leaves the threads where they are, for a core dump or a debugger.
void on_signal(int number) {
  say(number == SIGALRM ? "soak: the watchdog found a hang in " : "soak: failed in ");
  say(current_round.data());
  static_cast<void>(std::signal(SIGABRT, SIG_DFL));
  std::abort();
}

// Mostly few threads, which collide in the fast paths; sometimes a crowd, for long queues.
std::size_t draw_threads(Random& random, std::size_t most) {
  const std::size_t draw = random.below(100);
  if (draw == 0) return most;
  const std::size_t limit = draw < 3 ? most : draw < 25 ? 64 : draw < 60 ? 8 : 3;
  return 2 + random.below(std::min(limit, most) - 1);
}

class Totals {
 public:
  // Checks the table too, since nobody is waiting now.
  void add(const Round& round, steady_clock::duration took) {
    ++rounds_;
    if (took > longest_) {
      longest_ = took;
      slowest_round_ = current_round;
    }
    most_threads_ = std::max(most_threads_, round.threads);
    const internal::FenceState& state = internal::fence_state();
    for (std::size_t index = 0; index < internal::kBuckets; ++index) {
      check(internal::lot_state().buckets[index].root == nullptr, "every bucket ends empty");
      check(state.pins[index] == 0, "no heat flag stays pinned");
      const bool hot = state.heat[index] != internal::Heat::kCold;
      if (hot != hot_[index]) ++(hot ? warmed_ : cooled_);
      hot_[index] = hot;
    }
  }

  // The flags are sampled between rounds, so more than these have changed.
  void print(steady_clock::duration elapsed) const {
    std::printf(
        "soak: %4.0f s, %zu rounds, up to %zu threads, flags seen to warm %zu and cool %zu\n",
        std::chrono::duration<double>(elapsed).count(), rounds_, most_threads_, warmed_, cooled_);
    static_cast<void>(std::fflush(stdout));
  }

  void print_slowest() const {
    std::printf("soak: the slowest round took %.1f s: %s",
                std::chrono::duration<double>(longest_).count(), slowest_round_.data());
  }

 private:
  steady_clock::duration longest_{};
  decltype(current_round) slowest_round_{};
  std::size_t rounds_ = 0;
  std::size_t most_threads_ = 0;
  std::size_t warmed_ = 0;
  std::size_t cooled_ = 0;
  std::array<bool, internal::kBuckets> hot_{};
};

void run_round(std::uint64_t seed, std::size_t most_threads, Totals& totals) {
  const Scenario& scenario = every_scenario()[seed % every_scenario().size()];
  Random random(seed);
  const std::size_t threads = draw_threads(random, most_threads);
  const std::size_t steps = 2 + (std::size_t{16} << random.below(10)) / threads;
  static_cast<void>(std::snprintf(current_round.data(), current_round.size(),
                                  "the scenario \"%s\" with %zu threads, seed %" PRIu64 "\n",
                                  scenario.name, threads, seed));
  alarm(kHangSeconds);
  // Few rounds are long and busy enough to come to turns by themselves.
  std::optional<test::ForcedTurns> turns;
  if (random.one_in(3)) turns.emplace();
  Round round{random, threads, steps, turns.has_value()};
  const auto start = steady_clock::now();
  scenario.run(round);
  totals.add(round, steady_clock::now() - start);
}

void soak(std::chrono::seconds duration, std::uint64_t seed, std::size_t most_threads) {
  std::printf("soak: seed %" PRIu64 ", %zu scenarios, process fence %s\n", seed,
              every_scenario().size(), process_fence_enabled() ? "on" : "off");
  static_cast<void>(std::fflush(stdout));
  for (const int number : {SIGALRM, SIGABRT, SIGSEGV}) {
    struct sigaction action{};
    // A sanitizer's own handler says more about a crash.
    if (sigaction(number, nullptr, &action) == 0 && action.sa_handler == SIG_DFL) {
      static_cast<void>(std::signal(number, on_signal));
    }
  }
  Totals totals;
  const auto start = steady_clock::now();
  auto next_progress = kProgressInterval;
  for (std::size_t n = 0; n < every_scenario().size() || steady_clock::now() - start < duration;
       ++n) {
    if (steady_clock::now() - start >= next_progress) {
      totals.print(steady_clock::now() - start);
      next_progress += kProgressInterval;
    }
    run_round(seed + n, most_threads, totals);
  }
  totals.print(steady_clock::now() - start);
  totals.print_slowest();
  std::puts("soak: passed");
}

}  // namespace

void check(bool holds, const char* invariant) {
  if (holds) return;
  static_cast<void>(std::fprintf(stderr, "soak: broken invariant: %s\n", invariant));
  std::abort();
}

void Round::run(absl::FunctionRef<void(std::size_t, Random&)> body) {
  std::promise<void> start;
  const std::shared_future<void> started = start.get_future().share();
  std::vector<std::thread> workers;
  workers.reserve(threads);
  for (std::size_t index = 0; index < threads; ++index) {
    workers.emplace_back([this, body, started, index, own = Random(random.next())]() mutable {
      if (is_in_turns) test::become_a_frequent_waiter();
      started.wait();
      body(index, own);
    });
  }
  start.set_value();
  for (std::thread& worker : workers) worker.join();
}

}  // namespace parklot::soak

int main(int argc, char** argv) {
  if (absl::ParseCommandLine(argc, argv).size() > 1 || absl::GetFlag(FLAGS_most_threads) < 2) {
    parklot::soak::say("usage: soak [--seconds=N] [--seed=N] [--most_threads=2 or more]\n");
    return 2;
  }
  parklot::soak::soak(std::chrono::seconds(absl::GetFlag(FLAGS_seconds)), absl::GetFlag(FLAGS_seed),
                      absl::GetFlag(FLAGS_most_threads));
}
