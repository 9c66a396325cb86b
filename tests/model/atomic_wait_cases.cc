// atomic_wait. Every change is a relaxed store, which is the hardest case for the notify.
#include <stop_token>

#include "parklot/primitives/atomic_wait.h"
#include "parklot/primitives/internal/atomic_wait/counts.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

struct Awaited {
  Atomic<int>& value = make_in_bucket<Atomic<int>>(0);

  void change(int to, bool wakes_all = false) {
    value.store(to, kRelaxed);
    wakes_all ? atomic_notify_all(value) : atomic_notify_one(value);
  }

  ~Awaited() {
    for (const auto& count : internal::atomic_wait_counts()) {
      check(count.latest() == 0, "a waiter is still counted");
    }
  }
};

template <bool kAll>
struct Changes : Awaited {
  void run(int thread) { thread == 0 ? change(1, kAll) : atomic_wait(value, 0); }
};
constexpr Plan kCold{.preemptions = 3, .oddities = 2, .random = 2'000};
constexpr Plan kHot{.preemptions = 3, .oddities = 2, .random = 2'000, .fence = Fence::kMissing};
const Case<Changes<false>> cold("cold", kCold);
const Case<Changes<false>> hot("hot", kHot);
const Case<Changes<true>> all("notify_all", {.threads = 3, .random = 5'000});

// Thread 1 may time out, and thread 2 must still get one of the two wakes.
struct TimesOut : Awaited {
  void run(int thread) {
    if (thread == 1) return static_cast<void>(atomic_wait_for(value, 0, kTimeout));
    if (thread == 2) return atomic_wait(value, 0);
    change(1);
    atomic_notify_one(value);
  }
};
const Case<TimesOut> timeout("timeout", {.threads = 3, .oddities = 0, .random = 5'000});

struct Stops : Awaited {
  std::stop_source source;
  void run(int thread) {
    if (thread == 0) return static_cast<void>(source.request_stop());
    check(!atomic_wait(value, 0, source.get_token()), "a change that never was");
  }
};
const Case<Stops> stops("stop", {.random = 2'000});

// Thread 2 is a real-time one, and queues ahead of thread 1, but for the next change.
struct LateAndFirst : Awaited {
  void run(int thread) {
    if (thread == 1) {
      atomic_wait(value, 0);
      return change(2);
    }
    if (thread == 2) {
      while (value.load(kRelaxed) == 0) sleep(this, /*timed=*/false);
      return atomic_wait(value, 1);
    }
    let_others_run();
    value.store(1, kRelaxed);
    wake(this);
    let_others_run();
    atomic_notify_one(value);
  }
};
const Case<LateAndFirst> late("real_time_waiter_came_late",
                              {.threads = 3, .oddities = 0, .random = 0, .real_time = 4});

// The waiter frees the atomic, perhaps before the notify has begun.
struct WaiterFrees {
  Atomic<int>* value = new Atomic<int>(0);
  void run(int thread) {
    if (thread == 0) {
      value->store(1, kRelease);
      return atomic_notify_all(*value);
    }
    atomic_wait(*value, 0);
    delete value;
  }
};
const Case<WaiterFrees> frees("freed", {.preemptions = 3, .random = 2'000});

}  // namespace
}  // namespace parklot::model
