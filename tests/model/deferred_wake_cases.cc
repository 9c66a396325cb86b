// The calls that only signal, from a handler whose thread holds the queue's lock. A call from a
// callback of the lot is the same thing.
#include "parklot/primitives/atomic_wait.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/semaphore.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

void in_a_handler(const void* primitive, auto act) {
  unpark_one(primitive, [&](UnparkResult) {
    act();
    return Token{0};
  });
}

struct Permits : Semaphore {
  void give() { release(); }
  void take() { acquire(); }
};

struct Count : Latch {
  Count() : Latch(1) {}
  void give() { count_down(); }
  void take() { wait(); }
};

struct Flag : Event {
  void give() { set(); }
  void take() { wait(); }
};

struct Value : Atomic<int> {
  void give() {
    store(1, kRelease);
    atomic_notify_one<int>(*this);
  }
  void take() { atomic_wait<int>(*this, 0); }
};

// The waiter sees what was done before the signal, and frees the object as soon as it is through.
// The lock is held by the signalling thread itself, or now and then by thread 2.
template <typename Signal, bool kInterrupts>
struct Signals {
  Signal* signal = new Signal;
  Plain<int> news{0};
  void run(int thread) {
    if (thread == 2) return static_cast<void>(unpark_one(signal));
    if (thread == 1) {
      signal->take();
      check(news == 1, "a wait ended before the signal");
      return delete signal;
    }
    news = 1;
    kInterrupts ? in_a_handler(signal, [this] { signal->give(); }) : signal->give();
  }
};
constexpr Plan kTwo{.preemptions = 3, .random = 1'000};
constexpr Plan kThree{.threads = 3, .oddities = 0, .random = 3'000};
const Case<Signals<Permits, true>> release("release", kTwo);
const Case<Signals<Count, true>> count_down("count_down", kTwo);
const Case<Signals<Flag, true>> set("set", kTwo);
const Case<Signals<Value, true>> notify("notify", kTwo);
const Case<Signals<Permits, false>> busy_release("release_beside_a_holder", kThree);
const Case<Signals<Count, false>> busy_count_down("count_down_beside_a_holder", kThree);
const Case<Signals<Flag, false>> busy_set("set_beside_a_holder", kThree);
const Case<Signals<Value, false>> busy_notify("notify_beside_a_holder", kThree);

// The waiter is stopped only after a set has returned, perhaps before the wake has been sent. With
// a third thread, that is the second of two sets. The reset hides the set from a last look.
template <int kStopper>
struct StopsAfterASet {
  Event event;
  std::stop_source source;
  Cue is_parked;
  void run(int thread) {
    if (thread == 1) return check(event.wait(source.get_token()), "a wait missed an earlier set");
    const auto set = [&] {
      event.set();
      if (thread != kStopper) return;
      event.reset();
      source.request_stop();
    };
    if (thread == 2) {
      is_parked.await_it();
      return set();
    }
    let_others_run();
    is_parked.give();
    in_a_handler(&event, set);
  }
};
const Case<StopsAfterASet<0>> stop_after_set("stop_after_set", kTwo);
const Case<StopsAfterASet<2>> stop_after_two("stop_after_a_second_set", kThree);

struct ReleasesTwo {
  Semaphore semaphore;
  void run(int thread) {
    thread == 0 ? in_a_handler(&semaphore, [this] { semaphore.release(2); }) : semaphore.acquire();
  }
};
const Case<ReleasesTwo> two("release_two", kThree);

// Thread 1 is parked at the set, and is released despite the reset. Thread 2 comes after the reset,
// perhaps before the wake has been sent, and must wait for the next set.
struct Pulses {
  Event event;
  Cue was_reset;
  Atomic<bool> orders_the_reset{false};
  bool first_is_through = false;
  bool is_set_again = false;
  void run(int thread) {
    if (thread == 1) {
      event.wait();
      first_is_through = true;
    } else if (thread == 2) {
      was_reset.await_it();
      orders_the_reset.exchange(true, kAcquire);
      event.wait();
      check(is_set_again, "a wait ended without a set");
    } else {
      let_others_run();
      in_a_handler(&event, [this] {
        event.set();
        event.reset();
        orders_the_reset.store(true, kRelease);
        was_reset.give();
      });
      let_others_run();
      check(first_is_through, "a parked thread missed the set");
      is_set_again = true;
      event.set();
    }
  }
};
const Case<Pulses> pulse("pulse", kThree);

}  // namespace
}  // namespace parklot::model
