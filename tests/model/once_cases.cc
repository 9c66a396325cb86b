// Once.
#include <cstdint>

#include "parklot/primitives/internal/once/runs.h"
#include "parklot/primitives/once.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Thread 2, if there is one, only waits.
struct RunsOnce {
  Once once;
  Section section;
  void run(int thread) {
    thread == 2 ? once.wait() : once.call_once([&] { section.pass(); });
    check(section.passes() == 1, "returned without exactly one completed call");
  }
};
const Case<RunsOnce> two("two_callers", {.preemptions = 4, .oddities = 2});
const Case<RunsOnce> waits("wait", {.threads = 3});

struct FirstThrows {
  struct Failure {};
  Once once;
  Section section;
  int caught = 0;
  void run(int /*thread*/) {
    try {
      once.call_once([&] {
        section.pass();
        if (section.passes() == 1) throw Failure{};
      });
      check(section.passes() == 2, "returned without exactly one completed call");
    } catch (Failure) {
      ++caught;
    }
  }
  ~FirstThrows() { check(caught == 1, "the exception did not reach exactly one caller"); }
};
const Case<FirstThrows> throws("first_throws", {.threads = 3});

struct WaiterFrees {
  Once* once = new Once;
  void run(int thread) {
    if (thread == 0) return once->call_once([] {});
    once->wait();
    delete once;
  }
};
const Case<WaiterFrees> freed("freed", {.preemptions = 4});

// A thread that the child does not have was running its function at the fork.
struct Abandoned : RunsOnce {
  Abandoned() {
    // No call can be left half way here, so this does what its beginning would: it lists the run,
    // and sets kRunning with the first stamp.
    internal::once_runs().add(&once, thread_pointers[kMaxThreads - 1]);
    reinterpret_cast<Atomic<std::uint8_t>&>(once).store(1, kRelaxed);
    as_thread(0, fork_without_child_handlers);
  }
};
const Case<Abandoned> abandoned(
    "abandoned", {.threads = 3, .preemptions = 1, .random = 5'000, .fork = Fork::kZeroesAPage});
const Case<Abandoned> abandoned_handlers("abandoned_handlers",
                                         {.random = 5'000, .fork = Fork::kRunsHandlers});

// The child does not use any Once, and one of its threads forks again. That thread has been given
// the thread pointer of the runner, which is gone all the same.
struct AbandonedTwoForksAgo : Abandoned {
  AbandonedTwoForksAgo() {
    as_thread(0, fork_handlers().in_child);
    as_thread(kMaxThreads - 1, fork_without_child_handlers);
    as_thread(kMaxThreads - 1, fork_handlers().in_child);
  }
};
const Case<AbandonedTwoForksAgo> two_forks("abandoned_two_forks_ago", {.fork = Fork::kZeroesAPage});

// Thread 0 forks inside its function, and starts thread 1 in the child.
template <bool kThrows, int kForks = 1>
struct RunnerForks {
  struct Failure {};
  Once once;
  Section section;
  Cue forked;
  Atomic<int> start{0};  // Orders memory as the start of a thread does.
  void run(int thread) {
    if (thread == 1) {
      forked.await_it();
      start.fetch_add(1, kAcquire);
      return once.call_once([&] { section.pass(); });
    }
    try {
      once.call_once([&] {
        for (int fork = 0; fork < kForks; ++fork) {
          fork_without_child_handlers();
          fork_handlers().in_child();
        }
        start.fetch_add(1, kRelease);
        forked.give();
        section.pass();
        if (kThrows) throw Failure{};
      });
    } catch (Failure) {
      check(kThrows, "an exception came from nowhere");
    }
  }
  ~RunnerForks() { check(section.passes() == (kThrows ? 2 : 1), "a wrong number of calls"); }
};
const Case<RunnerForks<false>> forks("runner_forks", {.fork = Fork::kZeroesAPage});
const Case<RunnerForks<false, 2>> forks_twice("runner_forks_twice", {.fork = Fork::kZeroesAPage});
const Case<RunnerForks<true>> forks_throws("runner_forks_and_throws", {.fork = Fork::kZeroesAPage});

// The child calls the Once from inside its function, and that function then throws.
struct ChildReenters {
  struct Failure {};
  Once once;
  void run(int /*thread*/) {
    try {
      once.call_once([&] {
        fork_without_child_handlers();
        once.call_once([] {});
        throw Failure{};
      });
    } catch (Failure) {
      check(once.is_completed(), "a throw undid a completed call");
    }
  }
};
const Case<ChildReenters> reenters("child_reenters", {.threads = 1, .fork = Fork::kZeroesAPage});

}  // namespace
}  // namespace parklot::model
