// select, over each kind of case.
#include <array>
#include <cstddef>
#include <optional>
#include <stop_token>

#include "parklot/primitives/select.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Each source gives one thing for each release(). `taken` counts those that have been taken.

struct Permits {
  Semaphore semaphore;
  int taken = 0;
  auto a_case() {
    return on_acquire(semaphore, [this] { ++taken; });
  }
  void release() { semaphore.release(); }
  void block() { semaphore.acquire(); }
  bool poll() { return semaphore.try_acquire(); }
};

template <typename Queue>
struct Items {
  Queue queue{2};
  int taken = 0;
  auto a_case() {
    return on_pop(queue, [this](std::optional<int> item) { taken += item == 7 ? 1 : 100; });
  }
  void release() { check(queue.push(7), "a push failed"); }
  void block() { check(queue.pop() == 7, "a pop failed"); }
  bool poll() { return queue.try_pop().has_value(); }
};

struct Room {
  RingQueue<int> queue{2};
  int item = 7;
  int taken = 0;
  Room() { check(poll() && poll(), "a push failed"); }
  auto a_case() {
    return on_push(queue, item, [this](bool pushed) { taken += pushed ? 1 : 100; });
  }
  void release() { check(queue.pop() == 7, "a pop failed"); }
  void block() { check(queue.push(7), "a push failed"); }
  bool poll() { return queue.try_push(7); }
};

// Two sources are released at any step of a select, which must take from exactly one.
template <typename First, typename Second>
struct Races {
  First first;
  Second second;
  void run(int thread) {
    if (thread == 0) {
      first.release();
      return second.release();
    }
    const std::size_t index = select(first.a_case(), second.a_case());
    check(first.taken == (index == 0 ? 1 : 0) && second.taken == (index == 1 ? 1 : 0),
          "the wrong handlers ran");
  }
  ~Races() {
    check(first.poll() == (first.taken == 0) && second.poll() == (second.taken == 0),
          "something was lost or made up");
  }
};
using Fast = Items<RingQueue<int>>;
using Compact = Items<CompactRingQueue<int>>;
// A starving select may choose its other case, so it must not keep the item from a try_pop.
struct DrainsBesideASelect {
  void run(int thread) {
    if (thread == 1) {
      select(on_pop(queue, [](std::optional<int> /*item*/) {}), on_set(shutdown));
      return;
    }
    let_others_run();
    unpark_one(queue.consumers());
    let_others_run();
    shutdown.set();
    queue.push(1);
    while (queue.try_pop()) continue;
  }
  ~DrainsBesideASelect() { check(queue.empty(), "the drain and the select both left the item"); }

  struct Queue : RingQueue<int> {
    Queue() : RingQueue<int>(1) {}
    Key consumers() { return ring_.sleepers().key(internal::RingSleepers::kConsumers); }
  } queue;
  Event shutdown;
};

constexpr Plan kTwo{.random = 3'000};
const Case<Races<Permits, Permits>> permits("two_semaphores", {.preemptions = 3, .random = 3'000});
const Case<Races<Fast, Room>> pop_and_push("pop_and_push", kTwo);
const Case<Races<Compact, Permits>> compact("compact_pop_and_semaphore", kTwo);

// The select is first in the source's queue, and thread 2 sleeps behind it. The source is released
// together with an event, or with the end of the select's time. If the select does not take from
// the source, it must pass the wake on.
template <typename Source, bool kTimed>
struct PassesOn {
  Source source;
  Event event;
  void run(int thread) {
    if (thread == 1) {
      if (kTimed) {
        select_for(kTimeout, source.a_case());
      } else {
        select(source.a_case(), on_set(event));
      }
      if (source.taken != 0) source.release();
      return;
    }
    let_others_run();
    if (thread == 2) return source.block();
    let_others_run();
    source.release();
    event.set();
  }
  ~PassesOn() { check(!source.poll(), "something was made up"); }
};
constexpr Plan kThree{.threads = 3, .oddities = 0, .random = 5'000};
constexpr Plan kTimed{.threads = 3, .preemptions = 1, .oddities = 0, .random = 5'000};
const Case<PassesOn<Permits, false>> passes_permit("passes_on_a_permit", kThree);
const Case<PassesOn<Fast, false>> passes_item("passes_on_an_item", kThree);
const Case<PassesOn<Room, false>> passes_room("passes_on_room", kThree);
const Case<PassesOn<Permits, true>> timeout_permit("timeout_against_a_permit", kTimed);
const Case<PassesOn<Fast, true>> timeout_item("timeout_against_an_item", kTimed);

// The select takes the first of two items, and is the designated waker of the thread behind it.
struct TwoItems : Fast {
  void run(int thread) {
    if (thread == 1) return static_cast<void>(select(a_case()));
    let_others_run();
    if (thread == 2) return block();
    let_others_run();
    release();
    release();
  }
};
const Case<TwoItems> two_items("two_items_for_a_select", kThree);

// Nothing but the stop can end the wait.
struct Stops {
  Permits permits;
  Event event;
  std::stop_source source;
  void run(int thread) {
    if (thread == 0) return static_cast<void>(source.request_stop());
    check(!select(source.get_token(), permits.a_case(), on_set(event)), "a case was done");
  }
};
const Case<Stops> stops("stop", {.preemptions = 3, .random = 2'000});

// Two selects share two permits, in opposite orders.
struct TwoSelects {
  std::array<Permits, 2> sources;
  void run(int thread) {
    if (thread == 2) {
      for (Permits& source : sources) source.release();
      return;
    }
    select(sources[thread].a_case(), sources[1 - thread].a_case());
  }
  ~TwoSelects() { check(sources[0].taken == 1 && sources[1].taken == 1, "a permit went twice"); }
};
const Case<TwoSelects> two("two_selects",
                           {.threads = 3, .preemptions = 1, .oddities = 0, .random = 10'000});
const Case<DrainsBesideASelect> drain_beside("beside_a_drain", {.random = 2'000});

}  // namespace
}  // namespace parklot::model
