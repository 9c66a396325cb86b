// Waiting for parklot's primitives from an event loop. `port` is the loop's AsyncPort.
//
// Each class is one wait, used once, on the loop's thread, in one of two ways:
//
//   std::unique_lock lock = co_await parklot::AsyncLock(port, mutex);
//
//   wait.emplace(port, mutex);  // A std::optional<AsyncLock> that lives until the callback.
//   wait->start([](std::unique_lock<parklot::Mutex> lock) { ... });
//
// Besides its constructor, each class has these members. Result is the type that its comment names.
//
//   co_await wait                Gives the Result. Does not suspend if it can finish at once,
//                                unless a stop has already been requested, which cancels it, or
//                                many have done so since the port last had dispatch() or arm().
//   co_await wait.with_status()  The same, but gives an AsyncOutcome: the Result and the status.
//   void start(on_end)           Calls `void on_end(Result)` once, from the port's handle() or
//                                dispatch() and never from start(). The callback may be move-only.
//                                It may destroy the wait, and must not throw.
//   void cancel()                Makes a pending wait end as cancelled when the loop next runs.
//   AsyncStatus status() const   Whether and how the wait has ended.
//   exception() const            For AsyncPop and AsyncPush with a callback: a std::exception_ptr
//                                to what moving the item threw, or null. The Result is then empty
//                                or false. A co_await throws the exception instead.
//   The destructor               Withdraws a pending wait, and tells nobody. If another thread
//                                is just waking the wait, it blocks until that is done.
//
// AsyncOptions gives a wait a deadline or a stop_token. A wait that does not succeed takes nothing,
// and passes on any wake or lock that it was handed. The primitive must outlive the wait.
#ifndef PARKLOT_PRIMITIVES_ASYNC_WAITS_H_
#define PARKLOT_PRIMITIVES_ASYNC_WAITS_H_

#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <utility>

#include "parklot/parking/async_options.h"
#include "parklot/parking/internal/async/loop.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/internal/async/stepped_wait.h"
#include "parklot/primitives/internal/steps/rings.h"
#include "parklot/primitives/internal/steps/signals.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/primitives/semaphore.h"

namespace parklot {

// Locks a Mutex. The result is a std::unique_lock, which owns it unless the wait timed out or was
// cancelled.
class AsyncLock final
    : public internal::SteppedWait<internal::GuardSteps<Mutex, internal::HoldMode::kExclusive>> {
 public:
  AsyncLock(internal::AsyncLoop& port, Mutex& mutex, const AsyncOptions& options = {}) noexcept
      : SteppedWait(port, options, mutex) {}
};

// The same for a Mutex, an RwLock, or a Guarded over either. For a Guarded the result is a Guard,
// which is empty unless the wait succeeded.
//
//   auto routes = co_await parklot::AsyncUniqueLock(port, guarded_routes);
//
// Like any writer, one that waits for the readers of an RwLock holds new readers back meanwhile.
template <typename Target>
class AsyncUniqueLock final
    : public internal::SteppedWait<internal::GuardSteps<Target, internal::HoldMode::kExclusive>> {
 public:
  AsyncUniqueLock(internal::AsyncLoop& port, Target& target,
                  const AsyncOptions& options = {}) noexcept
      : AsyncUniqueLock::SteppedWait(port, options, target) {}
};

// Begins a read of an RwLock, or of a Guarded over one. The result is a std::shared_lock or a
// ReadGuard.
template <typename Target>
class AsyncSharedLock final
    : public internal::SteppedWait<internal::GuardSteps<Target, internal::HoldMode::kShared>> {
 public:
  AsyncSharedLock(internal::AsyncLoop& port, Target& target,
                  const AsyncOptions& options = {}) noexcept
      : AsyncSharedLock::SteppedWait(port, options, target) {}
};

// Takes a permit from a Semaphore. The result is whether it did.
class AsyncAcquire final : public internal::SteppedWait<internal::AcquireSteps> {
 public:
  AsyncAcquire(internal::AsyncLoop& port, Semaphore& semaphore,
               const AsyncOptions& options = {}) noexcept
      : SteppedWait(port, options, semaphore) {}
};

// Waits for an Event. The result is whether it was set.
class AsyncEventWait final : public internal::SteppedWait<internal::EventSteps> {
 public:
  AsyncEventWait(internal::AsyncLoop& port, const Event& event,
                 const AsyncOptions& options = {}) noexcept
      : SteppedWait(port, options, event) {}
};

// Pops from a RingQueue or a CompactRingQueue. The result is a std::optional of the item. It is
// empty if the wait timed out or was cancelled. It is also empty, but with the status kDone, if the
// queue is closed and has no more items.
//
//   auto [job, status] = co_await parklot::AsyncPop(port, jobs, options).with_status();
template <typename Queue>
class AsyncPop final : public internal::SteppedWait<internal::PopSteps<Queue>> {
 public:
  AsyncPop(internal::AsyncLoop& port, Queue& queue, const AsyncOptions& options = {}) noexcept
      : AsyncPop::SteppedWait(port, options, queue) {}
};

// Pushes to a RingQueue or a CompactRingQueue. The result is false if the wait timed out or was
// cancelled. It is also false, but with the status kDone, if the queue is closed. `item` must
// outlive the wait, and is moved from only if the result is true.
template <typename Queue>
class AsyncPush final : public internal::SteppedWait<internal::PushSteps<Queue>> {
 public:
  // An lvalue, so that a temporary cannot be left dangling, and a refused item is still the
  // caller's.
  AsyncPush(internal::AsyncLoop& port, Queue& queue, typename Queue::value_type& item,
            const AsyncOptions& options = {}) noexcept
      : AsyncPush::SteppedWait(port, options, queue, item) {}
};

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_ASYNC_WAITS_H_
