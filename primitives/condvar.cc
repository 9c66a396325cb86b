// How Condvar works.
//
// A notified thread needs the mutex before it can return, and the notifier often still holds that.
// Waking the thread would only make it park again, and notify_all would have every waiter do so. So
// a notification does not normally wake anyone. It moves the sleeping waiters from the Condvar's
// queue to the mutex's queue, where unlocks wake them in turn. For that it must know the mutex,
// which is what the Condvar's one word holds while there are waiters.
//
//   wait                                      notify
//     under the queue's lock:                   if the word is null: return
//       word = &mutex                           under the locks of both queues:
//       join the Condvar's queue                  if the mutex is held:
//     unlock the mutex                              set its kParked, and move the waiters
//     sleep                                       else:
//     lock the mutex                                wake one waiter, and move the others
//                                                 if no waiter is left: word = null
//
// "The waiters" are one thread for notify_one, and all of them for notify_all. A waiter is queued
// before it unlocks the mutex, so it cannot miss a notification from a later holder.
//
// If the mutex is free, no unlock is coming to wake the moved threads. That is why one is woken
// directly. If others were moved, it is the mutex's designated waker, and must set kParked there
// (see mutex.cc).
//
// Every thread in a mutex's queue needs a pin on its heat flag (heat.h). A waiter has none while it
// is on the Condvar's queue, or idle threads would slow down the unlocks of unrelated locks. So the
// notifier lends a pin to each thread that it moves. If the flag is not hot, that would take a
// fence, and notify_one wakes its waiter instead.
//
// The standard wants all waiters to use one mutex, but glibc does not mind. A waiter that finds
// another mutex in the word writes "several" there. Notifications then wake waiters and move none,
// until the queue is empty again.
//
// A waiter's deadline may pass on either queue. On the Condvar's, that is a timeout. On the
// mutex's, the thread has already been notified, and reports so. A stop request wakes its own
// waiter, if that is still on the Condvar's queue. In every case the thread then locks the mutex,
// without a deadline.
#include "parklot/primitives/condvar.h"

#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/cancellation.h"
#include "parklot/primitives/internal/condvar/condition_park.h"

namespace parklot {

using internal::kRelaxed;
using internal::kRelease;

namespace {

Key key(const Condvar* condvar) { return {condvar, internal::KeyKind::kCondvar}; }

}  // namespace

bool Condvar::block_on(Mutex& mutex, const Deadline& deadline, internal::ConditionSleep& sleep) {
  if (!mutex.is_locked()) internal::fatal("Condvar wait with a Mutex that is not locked");
  internal::cancellation_point();

  const auto validate = [&] {
    if (sleep.is_stopped()) return false;
    const Mutex* in_use = mutex_.load(kRelaxed);
    mutex_.store(in_use == nullptr || in_use == &mutex ? &mutex : several(), kRelaxed);
    return true;
  };
  bool in_time = true;
  const auto timed_out = [&](const void* address, bool was_last) {
    // On the mutex's queue this thread has been notified, and the Condvar may be gone.
    if (address == &mutex) return;
    in_time = false;
    if (was_last) mutex_.store(nullptr, kRelease);
  };
  const auto relock = [&](ParkResult result) {
    if (result) {
      mutex.lock_after_wake(result.token);
    } else if (result.status == ParkStatus::kTimedOut && !mutex.acquire()) {
      mutex.lock_slow(Deadline::never());
    }
    const bool was_moved = Key(sleep.waiter.key) == Mutex::key(&mutex);
    if (was_moved) internal::HeatPin::drop(&mutex, sleep.waiter.fork_epoch);
  };
  const Key own = key(this);
  const auto cancelled = [&](ParkResult result) {
    if (in_time) internal::pass_notification_on(own, Mutex::kNotified);
    relock(result);
  };
  relock(internal::park_for_condition(
      sleep.waiter, own, validate, [&] { mutex.unlock_atomically(); }, timed_out, deadline,
      cancelled));
  return in_time;
}

std::size_t Condvar::notify_slow(Mutex* mutex, bool all) noexcept {
  // Only the mutex's address is used, since it may be gone.
  using internal::HeatPin;
  const HeatPin pin = all ? HeatPin(mutex) : HeatPin(mutex, HeatPin::IfHot{});
  if (!pin.is_hot()) return wake_without_moving(all);
  bool has_several = false;
  const auto choose = [&](bool has_waiters) {
    // Touch the mutex only if a waiter is queued, which proves that the mutex still exists. The
    // last waiter may have just left, or in a forked child may never have been there.
    if (!has_waiters) return RequeueOp::kAbort;
    const Mutex* in_use = mutex_.load(kRelaxed);
    has_several = in_use == several();
    // If it is one other mutex now, those who were waiting when we were called have all left.
    if (has_several || in_use != mutex) return RequeueOp::kAbort;
    if (mutex->mark_if_locked(Mutex::kParked)) {
      return all ? RequeueOp::kRequeueAll : RequeueOp::kRequeueOne;
    }
    // The mutex is free, so no unlock is coming. Wake one thread, which will see to the others.
    return all ? RequeueOp::kUnparkOneRequeueRest : RequeueOp::kUnparkOne;
  };
  const auto finish = [&](RequeueOp, UnparkResult result) {
    if (result.requeued != 0) pin.lend(static_cast<std::uint32_t>(result.requeued));
    if (!result.more_waiters) mutex_.store(nullptr, kRelease);
    return result.requeued != 0 ? Mutex::kNotifiedAsWaker : Mutex::kNotified;
  };
  const UnparkResult result =
      internal::lot::unpark_requeue(key(this), Mutex::key(mutex), choose, finish);
  return has_several ? wake_without_moving(all) : result.unparked + result.requeued;
}

std::size_t Condvar::wake_without_moving(bool all) noexcept {
  return internal::notify_by_waking(key(this), all ? SIZE_MAX : 1, Mutex::kNotified,
                                    [this] { mutex_.store(nullptr, kRelease); });
}

void Condvar::stop(Condvar* condvar, internal::Waiter& waiter) noexcept {
  internal::stop_waiter(key(condvar), waiter, Mutex::kNotified,
                        [condvar] { condvar->mutex_.store(nullptr, kRelease); });
}

}  // namespace parklot
