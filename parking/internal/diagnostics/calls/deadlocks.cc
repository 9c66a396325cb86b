// find_deadlocks() and DeadlockWatchdog of diagnostics.h.
#include <algorithm>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <set>
#include <span>
#include <thread>
#include <unordered_map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/calls/snapshot.h"
#include "parklot/parking/internal/diagnostics/calls/waiters.h"
#include "parklot/parking/internal/diagnostics/hooks/holders.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/platform/internal/diagnostics/thread_name.h"
#include "parklot/platform/internal/os.h"

namespace parklot {
namespace internal {
namespace {

void require_checked_build() {
  if (!kCheckedBuild) fatal("finding deadlocks needs a build with PARKLOT_CHECKED");
}

// A thread that is parked for a lock with no deadline.
struct Stuck {
  ParkedThread thread;
  HolderRecord record;
  // An RwLock's writer that has shut the gate and waits for the readers.
  bool is_draining = false;
  // What it is parked for can share an RwLock with an upgrader.
  bool only_reads = false;

  [[nodiscard]] std::span<const Hold> holds() const {
    return {record.holds.data(), record.hold_count};
  }
};

bool is_stuck(const Waiter& waiter) {
  // A thread on a Condvar is not waiting for its mutex yet.
  return waiter.record.load(kAcquire) != nullptr && !waiter.has_deadline &&
         kind_of(Key(waiter.key)) != KeyKind::kCondvar;
}

Stuck copy_stuck(const Waiter& waiter, Nanos now) {
  const KeyKind kind = kind_of(waiter.key);
  Stuck stuck{describe(waiter, now), *waiter.record.load(kAcquire)};
  stuck.thread.key = stuck.record.wanted.address();
  stuck.thread.kind = kind_name(stuck.record.wanted);
  stuck.is_draining = kind == KeyKind::kRwLockDrain;
  stuck.only_reads = kind == KeyKind::kRwLockRead;
  return stuck;
}

// Whether `waiter` cannot go on before `other` has.
bool waits_for(const Stuck& waiter, const Stuck& other) {
  const Key lock = waiter.record.wanted;
  // A writer that waits for readers holds up other writers, but lets new readers past in time.
  if (!waiter.is_draining && !waiter.only_reads && other.is_draining &&
      other.record.wanted == lock) {
    return true;
  }
  return std::ranges::any_of(other.holds(), [&](const Hold& hold) {
    if (hold.lock != lock) return false;
    if (waiter.is_draining) return hold.mode == HoldMode::kShared;
    return hold.mode == HoldMode::kExclusive ||
           (hold.mode == HoldMode::kUpgrade && !waiter.only_reads);
  });
}

// For each thread, those that it waits for.
std::vector<std::vector<std::size_t>> edges_among(const std::vector<Stuck>& threads) {
  std::unordered_map<const void*, std::vector<std::size_t>> involved;
  for (std::size_t i = 0; i < threads.size(); ++i) {
    for (const Hold& hold : threads[i].holds()) involved[hold.lock.address()].push_back(i);
    if (threads[i].is_draining) involved[threads[i].thread.key].push_back(i);
  }
  std::vector<std::vector<std::size_t>> edges(threads.size());
  for (std::size_t i = 0; i < threads.size(); ++i) {
    for (const std::size_t other : involved[threads[i].thread.key]) {
      if (waits_for(threads[i], threads[other])) edges[i].push_back(other);
    }
  }
  return edges;
}

// A depth-first search that takes each cycle out of the graph as it finds it.
std::vector<std::vector<std::size_t>> cycles_in(std::vector<std::vector<std::size_t>> edges) {
  enum class Mark : std::uint8_t { kNew, kOnPath, kDone };
  std::vector<Mark> marks(edges.size(), Mark::kNew);
  std::vector<std::vector<std::size_t>> cycles;
  std::vector<std::size_t> path;
  const auto visit = [&](std::size_t thread) {
    if (marks[thread] == Mark::kNew) {
      marks[thread] = Mark::kOnPath;
      path.push_back(thread);
    } else if (marks[thread] == Mark::kOnPath) {
      const auto start = std::ranges::find(path, thread);
      for (const std::size_t member : cycles.emplace_back(start, path.end()))
        marks[member] = Mark::kDone;
      path.erase(start, path.end());
    }
  };
  for (std::size_t root = 0; root < edges.size(); ++root) {
    for (visit(root); !path.empty();) {
      std::vector<std::size_t>& untried = edges[path.back()];
      if (untried.empty()) {
        marks[path.back()] = Mark::kDone;
        path.pop_back();
      } else {
        const std::size_t next = untried.back();
        untried.pop_back();
        visit(next);
      }
    }
  }
  return cycles;
}

Deadlock::Member as_member(const Stuck& stuck, Namer& namer) {
  Deadlock::Member member{stuck.thread, namer.stack(stuck.record.stack)};
  member.thread.name = thread_name(stuck.thread.id);
  for (std::size_t i = 0; i < stuck.record.hold_count; ++i) {
    const Hold& hold = stuck.record.holds[i];
    member.holds.push_back(
        {namer.lock(hold.lock), namer.stack(std::span(hold.frames.data(), hold.depth))});
  }
  return member;
}

}  // namespace
}  // namespace internal

std::vector<Deadlock> find_deadlocks() {
  internal::require_checked_build();
  const auto threads =
      internal::snapshot<internal::Stuck>(internal::is_stuck, internal::copy_stuck);
  std::vector<Deadlock> deadlocks;
  for (const auto& cycle : internal::cycles_in(internal::edges_among(threads))) {
    internal::Namer namer;
    Deadlock& deadlock = deadlocks.emplace_back();
    for (const std::size_t index : cycle) {
      deadlock.members.push_back(internal::as_member(threads[index], namer));
    }
  }
  return deadlocks;
}

std::string Deadlock::to_string() const {
  std::string text =
      absl::StrCat("deadlock of ", members.size(), members.size() == 1 ? " thread" : " threads");
  for (std::size_t i = 0; i < members.size(); ++i) {
    absl::StrAppend(&text, "\n  ", members[i].thread.to_string(), ", behind thread ",
                    members[(i + 1) % members.size()].thread.id,
                    internal::stack_lines(members[i].stack));
    for (const auto& [lock, stack] : members[i].holds) {
      absl::StrAppend(&text, "\n    it took ", internal::lock_in_words(lock), " in",
                      internal::stack_lines(stack));
    }
  }
  return text;
}

// The watching thread shares this with the DeadlockWatchdog, because a report may destroy that, as
// exit() does to a static one.
struct DeadlockWatchdog::State {
  // The standard library's types, so that the watchdog is not listed among the parked threads.
  std::mutex mutex;
  std::condition_variable stop_changed;
  bool stop = false;
  std::thread thread;
  std::uint32_t process = internal::this_process_id();

  bool stops_within(std::chrono::milliseconds interval) {
    std::unique_lock lock(mutex);
    return stop_changed.wait_for(lock, interval, [this] { return stop; });
  }
};

DeadlockWatchdog::DeadlockWatchdog(std::chrono::milliseconds interval,
                                   std::function<void(const Deadlock&)> report)
    : state_(std::make_shared<State>()) {
  internal::require_checked_build();
  if (interval.count() <= 0) internal::fatal("a DeadlockWatchdog's interval must be positive");
  // The standard's timed waits overflow on very long ones.
  interval = std::min<std::chrono::milliseconds>(interval, std::chrono::hours(24));
  if (!report)
    report = [](const Deadlock& deadlock) { internal::warn(deadlock.to_string().c_str()); };
  const std::lock_guard lock(state_->mutex);
  state_->thread = std::thread([state = state_, interval, report = std::move(report)] {
    // A deadlocked thread stays so, and keeps its id.
    std::set<std::uint64_t> reported;
    while (!state->stops_within(interval)) {
      for (const Deadlock& deadlock : find_deadlocks()) {
        bool is_new = false;
        for (const auto& member : deadlock.members)
          is_new |= reported.insert(member.thread.id).second;
        if (is_new && !state->stops_within({})) report(deadlock);
      }
    }
  });
}

DeadlockWatchdog::~DeadlockWatchdog() {
  // A forked child has no thread to stop. That thread's share keeps the state from being destroyed,
  // which would wait for it.
  if (state_->process != internal::this_process_id()) return;
  {
    const std::lock_guard lock(state_->mutex);
    state_->stop = true;
  }
  state_->stop_changed.notify_one();
  if (state_->thread.get_id() == std::this_thread::get_id()) {
    state_->thread.detach();
  } else {
    state_->thread.join();
  }
}

}  // namespace parklot
