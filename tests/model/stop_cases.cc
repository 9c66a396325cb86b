// Waits that a stop request ends through their WaitLimit: those of Semaphore, Event and Latch.
#include <stop_token>

#include "parklot/primitives/event.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/semaphore.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Whoever gets the permit gives it back.
struct OnSemaphore {
  Semaphore semaphore;
  bool wait(const std::stop_token& stop) {
    const bool acquired = semaphore.acquire(stop);
    if (acquired) release();
    return acquired;
  }
  void release() { semaphore.release(); }
};

struct OnEvent {
  Event event;
  [[nodiscard]] bool wait(const std::stop_token& stop) const { return event.wait(stop); }
  void release() { event.set(); }
};

struct OnLatch {
  Latch latch{1};
  [[nodiscard]] bool wait(const std::stop_token& stop) const { return latch.wait(stop); }
  void release() { latch.count_down(); }
};

// Nothing but the stop can end the wait.
template <typename On>
struct OnlyStop : On {
  std::stop_source source;
  void run(int thread) {
    if (thread == 0) return static_cast<void>(source.request_stop());
    check(!this->wait(source.get_token()), "the wait succeeded");
  }
};
constexpr Plan kTwo{.preemptions = 3, .oddities = 2, .random = 2'000};
const Case<OnlyStop<OnSemaphore>> semaphore("semaphore", kTwo);
const Case<OnlyStop<OnEvent>> event("event", kTwo);
const Case<OnlyStop<OnLatch>> latch("latch", kTwo);

// Thread 1's stop races its wake. Thread 2 waits behind it, and must get through.
template <typename On>
struct StopAgainstWake : On {
  std::stop_source source;
  Cue first_waits;
  Cue both_wait;
  void run(int thread) {
    if (thread == 1) return static_cast<void>(this->wait(source.get_token()));
    if (thread == 3) {
      both_wait.await_it();
      return static_cast<void>(source.request_stop());
    }
    if (thread == 2) {
      first_waits.await_it();
      return check(this->wait({}), "a wait without a stop failed");
    }
    let_others_run();
    first_waits.give();
    let_others_run();
    both_wait.give();
    this->release();
  }
};
constexpr Plan kFour{.threads = 4, .preemptions = 1, .oddities = 0, .random = 10'000};
const Case<StopAgainstWake<OnSemaphore>> semaphore_race("semaphore_against_release", kFour);
const Case<StopAgainstWake<OnEvent>> event_race("event_against_set", kFour);
const Case<StopAgainstWake<OnLatch>> latch_race("latch_against_count_down", kFour);

// The waiter's word goes away while the stop may still be about to change it.
struct StopAgainstReturn : OnEvent {
  std::stop_source source;
  Cue is_waiting;
  void run(int thread) {
    if (thread == 1) return static_cast<void>(wait(source.get_token()));
    if (thread == 2) {
      is_waiting.await_it();
      return static_cast<void>(source.request_stop());
    }
    let_others_run();
    is_waiting.give();
    release();
  }
};
const Case<StopAgainstReturn> returns("stop_against_return", {.threads = 3, .random = 5'000});

}  // namespace
}  // namespace parklot::model
