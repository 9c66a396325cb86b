// Waiting for whichever of several queues, semaphores and events is ready first.
//
//   parklot::select(
//       parklot::on_pop(jobs, [&](std::optional<Job> job) { ... }),
//       parklot::on_push(results, result, [&](bool pushed) { ... }),
//       parklot::on_set(shutdown, [&] { ... }));
//
// A select does exactly one of its cases' operations, calls that case's handler, and returns the
// case's position, counted from zero. The other cases take nothing and change nothing. If several
// are ready, it picks at random, so none starves. It allocates nothing.
//
// The handler runs on the calling thread, after the wait is over. So it may wait, select again or
// throw. Everything that the cases name must outlive the call. If moving a queue's item throws,
// the exception leaves the select and no handler is called.
#ifndef PARKLOT_PRIMITIVES_SELECT_H_
#define PARKLOT_PRIMITIVES_SELECT_H_

#include <chrono>
#include <cstddef>
#include <optional>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/stop_token.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/internal/select/select_case.h"
#include "parklot/primitives/internal/steps/rings.h"
#include "parklot/primitives/internal/steps/signals.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/semaphore.h"

namespace parklot {

// ---- The cases
//
// A case may be kept and used again. `a_case.only_if(condition)` is the same case, but is left out
// of the select unless `condition` is true. Its position still counts. If `a_case` is a named one,
// the result refers to its handler, and must not outlive it.

// Pops from a RingQueue or a CompactRingQueue, and calls `handler(std::optional<T>)`. A queue that
// is closed and has no more items is always ready, and gives an empty optional.
template <typename Queue, typename Handler>
auto on_pop(Queue& queue, Handler handler) {
  return internal::SelectCase<internal::PopSteps<Queue>, internal::Tells::kResult, Handler, Queue>(
      std::move(handler), queue);
}

// Pushes to such a queue, and calls `handler(bool pushed)`. A closed queue is always ready, and
// gives false. `item` is moved from only if it is pushed.
template <typename Queue, typename Handler>
auto on_push(Queue& queue, typename Queue::value_type& item, Handler handler) {
  return internal::SelectCase<internal::PushSteps<Queue>, internal::Tells::kResult, Handler, Queue,
                              typename Queue::value_type>(std::move(handler), queue, item);
}

// Takes a permit, and calls `handler()` if there is one.
template <typename Handler = internal::NoHandler>
auto on_acquire(Semaphore& semaphore, Handler handler = {}) {
  return internal::SelectCase<internal::AcquireSteps, internal::Tells::kNothing, Handler,
                              Semaphore>(std::move(handler), semaphore);
}

// Waits until the event is set, leaves it so, and calls `handler()` if there is one. A set that is
// reset at once may be missed.
template <typename Handler = internal::NoHandler>
auto on_set(const Event& event, Handler handler = {}) {
  return internal::SelectCase<internal::EventSteps, internal::Tells::kNothing, Handler,
                              const Event>(std::move(handler), event);
}

// ---- The waits
//
// Those that return an optional leave it empty, and call no handler, if the time ran out or a stop
// was requested through the std::stop_token. A case that is ready is done even after that.

template <internal::AnyCase... Cases>
std::size_t select(Cases&&... cases) {
  return internal::select_among(Deadline::never, {}, internal::CaseWaiterFor(cases)...).value_or(0);
}

template <internal::AnyCase... Cases>
std::optional<std::size_t> select(const internal::StopToken& stop, Cases&&... cases) {
  return internal::select_among(Deadline::never, stop, internal::CaseWaiterFor(cases)...);
}

template <internal::Duration Span, internal::AnyCase... Cases>
std::optional<std::size_t> select_for(const Span& timeout, const internal::StopToken& stop,
                                      Cases&&... cases) {
  return internal::select_among([&] { return Deadline::after(timeout); }, stop,
                                internal::CaseWaiterFor(cases)...);
}

template <internal::Duration Span, internal::AnyCase... Cases>
std::optional<std::size_t> select_for(const Span& timeout, Cases&&... cases) {
  return parklot::select_for(timeout, internal::StopToken(), cases...);
}

template <internal::TimePoint Time, internal::AnyCase... Cases>
std::optional<std::size_t> select_until(const Time& deadline, const internal::StopToken& stop,
                                        Cases&&... cases) {
  return internal::select_among([&] { return Deadline::at(deadline); }, stop,
                                internal::CaseWaiterFor(cases)...);
}

template <internal::TimePoint Time, internal::AnyCase... Cases>
std::optional<std::size_t> select_until(const Time& deadline, Cases&&... cases) {
  return parklot::select_until(deadline, internal::StopToken(), cases...);
}

// Does not wait.
template <internal::AnyCase... Cases>
std::optional<std::size_t> try_select(Cases&&... cases) {
  return internal::select_among([] { return Deadline::after(std::chrono::seconds(0)); }, {},
                                internal::CaseWaiterFor(cases).only_trying()...);
}

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_SELECT_H_
