// Waiting for a std::atomic to change, as std::atomic::wait does, but with deadlines and stop
// tokens.
//
//   std::atomic<State> state = kLoading;
//
//   if (!parklot::atomic_wait_for(state, kLoading, 1s)) ...      state = kReady;
//                                                                parklot::atomic_notify_all(state);
//
// These functions and the standard's do not wake each other. The atomic may be of any type that is
// lock-free, and may be changed with any memory order. The waits load it in sequentially consistent
// order, and compare bytes, as the standard's do: so 0.0 differs from -0.0, and a NaN may equal
// itself. Padding is ignored, but only GCC can find that of a type with a pointer, a union or a
// bit-field. A change that is undone before the waiter looks may be missed.
//
// A thread whose wait has ended may free the atomic before the notify has returned.
#ifndef PARKLOT_PRIMITIVES_ATOMIC_WAIT_H_
#define PARKLOT_PRIMITIVES_ATOMIC_WAIT_H_

#include <atomic>
#include <bit>
#include <type_traits>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/same_bytes.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/stop_token.h"

namespace parklot {

namespace internal {

// atomic_wait.cc explains the protocol.
PARKLOT_INTERNAL_API bool await_change(const void* atomic, absl::FunctionRef<bool()> has_changed,
                                       WaitLimit& limit) noexcept;
PARKLOT_INTERNAL_API void notify_of_change(const void* atomic, bool all) noexcept;

template <typename T, typename MakeDeadline>
bool await_other_value(const Atomic<T>& atomic, const T& old, MakeDeadline deadline,
                       StopRef stop) noexcept {
  // Some compilers do not promise it for small types, although their library needs no lock.
  static_assert(Atomic<T>::is_always_lock_free ||
                    (std::has_single_bit(sizeof atomic) && sizeof atomic <= sizeof(void*)),
                "atomic_wait needs a lock-free atomic");
  const auto has_changed = [&] { return !has_same_bytes(atomic.load(kSeqCst), old); };
  return has_changed() || wait_within(deadline(), stop, [&](WaitLimit& limit) {
           return await_change(&atomic, has_changed, limit);
         });
}

inline void notify_if_awaited(const void* atomic, bool all) noexcept {
  if (HeatFlag(atomic).warmed_meanwhile()) [[unlikely]] {
    notify_of_change(atomic, all);
  }
}

}  // namespace internal

// Returns once it has seen a value other than `old`.
template <typename T>
void atomic_wait(const internal::Atomic<T>& atomic, std::type_identity_t<T> old) noexcept {
  internal::await_other_value(atomic, old, Deadline::never, {});
}

// These return true if they have seen such a value, and false if a stop was requested through the
// std::stop_token, or the time ran out, first.
template <typename T>
bool atomic_wait(const internal::Atomic<T>& atomic, std::type_identity_t<T> old,
                 const internal::StopToken& stop) noexcept {
  return internal::await_other_value(atomic, old, Deadline::never, stop);
}

template <typename T, internal::Duration Span>
bool atomic_wait_for(const internal::Atomic<T>& atomic, std::type_identity_t<T> old,
                     const Span& timeout, const internal::StopToken& stop = {}) noexcept {
  return internal::await_other_value(atomic, old, [&] { return Deadline::after(timeout); }, stop);
}

template <typename T, internal::TimePoint Time>
bool atomic_wait_until(const internal::Atomic<T>& atomic, std::type_identity_t<T> old,
                       const Time& deadline, const internal::StopToken& stop = {}) noexcept {
  return internal::await_other_value(atomic, old, [&] { return Deadline::at(deadline); }, stop);
}

// Call these after changing the atomic. A signal handler may do so, except with the pthreads back
// end. They wake the thread that has waited longest, real-time threads first, or all of them. As
// with the standard's, a waiter may also notice a change for which it was not notified.
//
// While nobody sleeps on the atomic they make no system call. The exception is rare: atomics share
// 4,096 counts of sleepers, so a sleeper on another one may cost a notify a visit to the parking
// lot.
template <typename T>
void atomic_notify_one(const internal::Atomic<T>& atomic) noexcept {
  internal::notify_if_awaited(&atomic, /*all=*/false);
}

template <typename T>
void atomic_notify_all(const internal::Atomic<T>& atomic) noexcept {
  internal::notify_if_awaited(&atomic, /*all=*/true);
}

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_ATOMIC_WAIT_H_
