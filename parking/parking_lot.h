// The parking lot: one process-wide table that holds a queue of waiting threads for every address.
// A primitive keeps only its own state, and comes here to wait.
//
//   std::atomic<bool> ready;
//
//   void wait() {
//     while (!ready) parklot::park(&ready, [] { return !ready; });
//   }
//   void set() {
//     ready = true;
//     parklot::unpark_all(&ready);
//   }
//
// Queues are first in, first out, and park never wakes spuriously. Nothing here allocates or
// changes errno.
//
// Callbacks may be any callable, and must not throw. All but `before_sleep` run under the queue's
// lock, which unrelated keys share: keep them short, and neither call the lot nor take a lock from
// them. An unpark's callback runs even when the queue is empty, and before any waiter resumes.
#ifndef PARKLOT_PARKING_PARKING_LOT_H_
#define PARKLOT_PARKING_PARKING_LOT_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/token.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"

namespace parklot {

// A Token is a std::uintptr_t: a word that a waiter shows to unpark_filter, or that a waker sends
// to the threads it wakes.

struct ParkOptions {
  Deadline deadline = Deadline::never();
  // What unpark_filter sees of this waiter.
  Token token = 0;
  // Join at the front: for a thread that was woken, lost a race, and should keep its place.
  // UnparkResult::be_fair then counts its wait from its earlier park.
  bool at_front = false;
  // Watch briefly for the wake before sleeping: the first in the queue spins, and others yield
  // their CPU a few times unless they have a deadline. Turn it off if the caller has just spun on
  // its own state.
  bool spin = true;
  // What the diagnostics and gdb call the primitive, such as "RowLock". Name its type, and not each
  // object: the diagnostics keep 255 names of up to 63 bytes. It must last until the park returns.
  const char* name = nullptr;
  // Whether the thread waits for a lock that another holds, and is not idle. The profiles then
  // count each park as a wait, and charge it to the thread that unparks this key.
  bool is_lock = false;
};

constexpr Deadline::operator ParkOptions() const noexcept { return {.deadline = *this}; }

enum class ParkStatus { kUnparked, kInvalid, kTimedOut };

struct ParkResult {
  ParkStatus status;
  // The waker's token if unparked, else zero.
  Token token;

  constexpr explicit operator bool() const noexcept { return status == ParkStatus::kUnparked; }
};

struct UnparkResult {
  std::size_t unparked = 0;
  std::size_t requeued = 0;
  // Some threads remain on the key (after a requeue: on `from`).
  bool more_waiters = false;
  // The first thread woken has waited long (at present, 100 us or more). To be fair, a lock should
  // make it the holder now, instead of letting it compete with other threads. This is for your own
  // locks: parklot's count the races that a waiter has lost instead.
  bool be_fair = false;
};

// What unpark_requeue does with the waiters of `from`.
enum class RequeueOp {
  kAbort,                 // Nothing.
  kUnparkOne,             // Wake the first.
  kRequeueOne,            // Move the first.
  kUnparkOneRequeueRest,  // Wake the first, and move the others.
  kRequeueAll,            // Move them all.
};

namespace internal {
struct Sleeper;
struct Waiter;
}  // namespace internal

namespace internal::lot {

using absl::FunctionRef;

// The first and the last step of a park, for a waiter that has an inbox and no thread of its own.
// enqueue() says where the waiter has joined its queue: kNone if `validate` was false.
enum class Place : std::uint8_t { kNone, kFirst, kBehindOthers };
PARKLOT_INTERNAL_API Place enqueue(Waiter& waiter, FunctionRef<bool()> validate,
                                   bool at_front) noexcept;
// False if the waiter is not queued, as when a waker has got to it first.
PARKLOT_INTERNAL_API bool withdraw(Waiter& waiter,
                                   FunctionRef<void(const void*, bool)> timed_out) noexcept;
// Chooses the queue that such a waiter joins next. It must not be in one now.
PARKLOT_INTERNAL_API void change_key(Waiter& waiter, Key key) noexcept;

// Lets a parked thread check once more whether it has to wait, without losing its place. If `delay`
// is above zero when the park's `validate` returns, the thread calls this `validate` about that
// much later, under the queue's lock, unless it has been unparked. On false it leaves with
// kInvalid.
struct SecondLook {
  Nanos delay;
  FunctionRef<bool()> validate;
};

PARKLOT_INTERNAL_API ParkResult park(Key key, FunctionRef<bool()> validate,
                                     FunctionRef<void()> before_sleep,
                                     FunctionRef<void(const void*, bool)> timed_out,
                                     const ParkOptions& options, const SecondLook* look = nullptr,
                                     Sleeper* sleeper = nullptr);

// The same, with a new Waiter that the caller provides, so that it can be given to evict().
PARKLOT_INTERNAL_API ParkResult park_as(Waiter& self, Key key, FunctionRef<bool()> validate,
                                        FunctionRef<void()> before_sleep,
                                        FunctionRef<void(const void*, bool)> timed_out,
                                        const ParkOptions& options, const SecondLook* look,
                                        Sleeper* sleeper);

// How a stop request ends a wait at once. If `waiter` is queued, and `agrees()` under the lock of
// that queue, takes it out as after a timeout and wakes it with `token`. Any thread may call it
// during or after the park, and before it too if the waiter's `bucket` has been set.
PARKLOT_INTERNAL_API bool evict(Waiter& waiter, Token token, FunctionRef<bool()> agrees,
                                FunctionRef<void(const void*, bool)> has_left) noexcept;

inline ParkResult park(Key key, FunctionRef<bool()> validate, const ParkOptions& options,
                       Sleeper* sleeper) {
  return park(key, validate, [] {}, [](const void*, bool) {}, options, nullptr, sleeper);
}

// Ends the park of a thread that will not return to it: see Sleeper in waiter.h. Returns kUnparked
// with the token if a waker has picked the thread, and kInvalid if it was not parked. Otherwise it
// leaves the queue as after a timeout.
PARKLOT_INTERNAL_API ParkResult abandon(Sleeper& sleeper,
                                        FunctionRef<void(const void*, bool)> timed_out) noexcept;

PARKLOT_INTERNAL_API UnparkResult unpark_one(Key key,
                                             FunctionRef<Token(UnparkResult)> callback) noexcept;

// `validate` is told whether `from` has any waiter.
PARKLOT_INTERNAL_API UnparkResult
unpark_requeue(Key from, Key to, FunctionRef<RequeueOp(bool)> validate,
               FunctionRef<Token(RequeueOp, UnparkResult)> callback) noexcept;

PARKLOT_INTERNAL_API UnparkResult unpark_filter(Key key, FunctionRef<FilterOp(Token)> filter,
                                                FunctionRef<Token(UnparkResult)> callback) noexcept;

// The same for two keys with one address, as one step. `filter` sees the token and the rank
// (wait_queue.h) of the waiters of `first`, and then of those of `second`. `callback` is told
// whether any remain in either queue. If the front of `second` stays while a waiter of `first` is
// woken, it counts as passed.
PARKLOT_INTERNAL_API void unpark_from_both(Key first, Key second,
                                           FunctionRef<FilterOp(Token, Priority)> filter,
                                           FunctionRef<Token(bool)> callback) noexcept;

// Like unpark_filter(), but `filter` also sees each waiter's rank (wait_queue.h), and the woken get
// the token 0. False if it has done nothing, because it would have had to wait. See
// deferred_wake.h.
PARKLOT_INTERNAL_API bool try_unpark(Key key, FunctionRef<FilterOp(Token, Priority)> filter,
                                     FunctionRef<void(UnparkResult)> callback) noexcept;

// Shows every waiter to `visit`, with all the queues locked.
PARKLOT_INTERNAL_API void visit_all(FunctionRef<void(const Waiter&)> visit) noexcept;

PARKLOT_INTERNAL_API bool spin(FunctionRef<bool()> ready) noexcept;
PARKLOT_INTERNAL_API bool yield(FunctionRef<bool()> ready) noexcept;
// Tries both, for a waiter that cannot tell whether it will be served next.
PARKLOT_INTERNAL_API bool watch_for(FunctionRef<bool()> ready, const Deadline& deadline) noexcept;

// A FunctionRef may call its target as const, which would rule out mutable lambdas. Not std::ref:
// around another FunctionRef it converts in two ways, and GCC warns of that.
template <typename Callback>
auto borrow(Callback& callback) noexcept {
  return [&callback](auto... arguments) { return std::invoke(callback, std::move(arguments)...); };
}

}  // namespace internal::lot

// Waits on `key` until an unpark call picks this thread or the deadline passes.
//
// - `bool validate()` decides whether to wait at all; false gives kInvalid. No unpark of the key
//   can come between it and joining the queue, which is what prevents lost wake-ups.
// - `void before_sleep()` runs once the thread is queued, outside the queue's lock. It may unpark,
//   and even park.
// - `void timed_out(const void* current_address, bool was_last)` runs if the thread leaves the
//   queue because of its deadline. A requeue may have moved it to another address.
//
// A thread that is picked just as its deadline passes counts as unparked.
template <typename Validate, typename BeforeSleep, typename TimedOut>
ParkResult park(Key key, Validate&& validate, BeforeSleep&& before_sleep, TimedOut&& timed_out,
                const ParkOptions& options = {}) noexcept {
  return internal::lot::park(key, internal::lot::borrow(validate),
                             internal::lot::borrow(before_sleep), internal::lot::borrow(timed_out),
                             options);
}

template <typename Validate>
ParkResult park(Key key, Validate&& validate, const ParkOptions& options = {}) noexcept {
  return parklot::park(key, validate, [] {}, [](const void*, bool) {}, options);
}

// Polls `bool ready()` for some microseconds and returns its last answer, for use before a park
// with `.spin = false`. It gives up at once where spinning does not pay: on one CPU, or if this
// thread's recent spins were in vain. Among hundreds of threads it may assume that they were.
template <typename Ready>
bool spin_briefly(Ready&& ready) noexcept {
  return std::invoke(ready) || internal::lot::spin(internal::lot::borrow(ready));
}

// The same, but offers the CPU to other threads a few times between polls. That pays when the wait
// is for many threads which share this CPU. It may cost a time slice when strangers do, and is then
// skipped for a while.
template <typename Ready>
bool yield_briefly(Ready&& ready) noexcept {
  return std::invoke(ready) || internal::lot::yield(internal::lot::borrow(ready));
}

// Wakes the first thread on `key`, with the token that `Token callback(UnparkResult)` returns.
template <typename Callback>
UnparkResult unpark_one(Key key, Callback&& callback) noexcept {
  return internal::lot::unpark_one(key, internal::lot::borrow(callback));
}

inline UnparkResult unpark_one(Key key) noexcept {
  return parklot::unpark_one(key, [](UnparkResult) { return Token{0}; });
}

// Shows `FilterOp filter(Token)` each waiter's token, from the front, and does as it answers:
//
//   FilterOp::kUnpark   Wake this waiter, and go on to the next.
//   FilterOp::kSkip     Leave it queued, and go on to the next.
//   FilterOp::kStop     Leave it and all behind it queued.
//
// The woken all get the token that `Token callback(UnparkResult)` returns.
template <typename Filter, typename Callback>
UnparkResult unpark_filter(Key key, Filter&& filter, Callback&& callback) noexcept {
  return internal::lot::unpark_filter(key, internal::lot::borrow(filter),
                                      internal::lot::borrow(callback));
}

// Wakes every thread on `key`, and returns how many there were.
inline std::size_t unpark_all(Key key, Token token = 0) noexcept {
  const auto everyone = [](Token) { return FilterOp::kUnpark; };
  return parklot::unpark_filter(key, everyone, [token](UnparkResult) { return token; }).unparked;
}

// Moves waiters from the front of `from` to the back of `to` without waking them, and may wake one,
// as `RequeueOp validate()` says. Then calls `Token callback(RequeueOp, UnparkResult)`, also after
// kAbort. Both run under both queues' locks. `from` may equal `to`.
template <typename Validate, typename Callback>
UnparkResult unpark_requeue(Key from, Key to, Validate&& validate, Callback&& callback) noexcept {
  const auto choose = [op = internal::lot::borrow(validate)](bool /*has_waiters*/) { return op(); };
  return internal::lot::unpark_requeue(from, to, choose, internal::lot::borrow(callback));
}

}  // namespace parklot

#endif  // PARKLOT_PARKING_PARKING_LOT_H_
