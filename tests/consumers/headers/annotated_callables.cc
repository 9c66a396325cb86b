// Gives a callable that is marked as requiring a lock to everything that takes a callable. Clang's
// -Wthread-safety cannot tell inside a header that the lock is held, and must not warn there.
// Compiled, not run.
#include <chrono>
#include <mutex>
#include <utility>

#include "parklot/parking/async_park.h"
#include "parklot/parking/async_port.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/scoped_lock.h"
#include "parklot/primitives/select.h"
#include "parklot/primitives/std.h"

namespace {

using namespace parklot;

Mutex state_lock;
int state PARKLOT_GUARDED_BY(state_lock) = 0;

template <typename Result>
struct Annotated {
  template <typename... Args>
  Result operator()(const Args&...) const noexcept PARKLOT_REQUIRES(state_lock) {
    ++state;
    return Result();
  }
};

template <typename Condition, typename Held>
void use_waits(Condition& condition, Held& held, auto ready) {
  const std::chrono::seconds span(1);
  const auto time = std::chrono::steady_clock::now();
  // std::stop_token, or its stand-in where the standard library has none.
  const internal::StopToken stop;
  condition.wait(held, ready);
  condition.wait_for(held, span, ready);
  condition.wait_until(held, time, ready);
  condition.wait(held, stop, ready);
  condition.wait_for(held, stop, span, ready);
  condition.wait_until(held, stop, time, ready);
}

template <typename Condition, typename Held>
void use_condition(Condition& condition, Held& held) {
  use_waits(condition, held, Annotated<bool>());
  use_waits(condition, held, []() PARKLOT_REQUIRES(state_lock) { return state != 0; });
}

}  // namespace

void use_conditions(Condvar& condvar, CondvarAny& any, condition_variable& std_condvar,
                    condition_variable_any& std_any, std::unique_lock<Mutex>& unique) {
  ScopedLock<Mutex> scoped(state_lock);
  use_condition(condvar, scoped);
  use_condition(condvar, unique);
  use_condition(any, scoped);
  use_condition(any, state_lock);
  use_condition(std_condvar, unique);
  use_condition(std_any, unique);
}

void use_primitives(Once& once, PairLock<int>& pair) {
  const Annotated<void> act;
  once.call_once(act, 1);
  call_once(once, act);
  pair.update(act);
  Barrier<Annotated<void>>(1).arrive_and_wait();
  barrier<Annotated<void>>(1).arrive_and_drop();
}

void use_conditions_of_a_mutex() {
  const Annotated<bool> ask;
  const internal::StopToken stop;
  state_lock.lock_when(ask);
  state_lock.await(ask);
  state_lock.await_for(ask, std::chrono::seconds(1), stop);
  state_lock.unlock();
  if (state_lock.lock_when(ask, stop)) state_lock.unlock();
}

void use_guarded(Guarded<int>& value) {
  const Annotated<void> act;
  value.with_lock(act);
  value.with_read(act);
  auto guard = value.lock_when(Annotated<bool>());
  guard.await(Annotated<bool>());
  guard.unlocked(act);
  static_cast<void>(
      std::move(guard).map([](int&) PARKLOT_REQUIRES(state_lock) -> int& { return state; }));
}

void use_select(RingQueue<int>& queue, Semaphore& semaphore) {
  const Annotated<void> act;
  select(on_pop(queue, act), on_acquire(semaphore, act));
}

void use_lot(const int* from, const int* to) {
  const Annotated<bool> ask;
  const Annotated<void> act;
  const Annotated<Token> token;
  park(from, ask);
  park(from, ask, act, act);
  spin_briefly(ask);
  yield_briefly(ask);
  unpark_one(from, token);
  unpark_filter(from, Annotated<FilterOp>(), token);
  unpark_requeue(from, to, Annotated<RequeueOp>(), token);
}

void use_event_loop(AsyncPort& port, const Event& event) {
  const Annotated<void> act;
  AsyncPark(port, &event, Annotated<bool>(), {}, 0, act).start(act);
  AsyncEventWait(port, event).start(act);
}
