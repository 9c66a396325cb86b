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
// directly. If others were moved, it gets the duty of setting the mutex's kParked (see mutex.cc).
//
// A waiter's deadline may pass on either queue. On the Condvar's, that is a timeout. On the
// mutex's, the thread has already been notified, and reports so. A stop request finds its own
// waiter on the Condvar's queue by the park token, and wakes only that one. In every case the
// thread then locks the mutex, without a deadline.
#include "parklot/primitives/condvar.h"

#include <cstddef>

#include "parklot/parking/internal/heat.h"
#include "parklot/parking/parking_lot.h"

namespace parklot {

using internal::kRelaxed;
using internal::kRelease;

namespace {

constexpr const char* kTwoMutexes =
    "threads wait on one Condvar with two different mutexes at once";

Key key(const Condvar* condvar) { return {condvar, internal::KeyKind::kCondvar}; }

}  // namespace

bool Condvar::block_on(Mutex& mutex, const Deadline& deadline,
                       const internal::Cancellation& cancellation) noexcept {
  if (!mutex.is_locked()) internal::fatal("Condvar wait with a Mutex that is not locked");
  forget_other_mutex(mutex);
  // A notification may put this thread on the mutex's queue at any moment, and every thread there
  // needs a pin. See heat.h.
  const internal::HeatPin pin(&mutex);

  const auto validate = [&] {
    if (cancellation.requested()) return false;
    const Mutex* in_use = mutex_.load(kRelaxed);
    if (in_use != nullptr && in_use != &mutex) internal::fatal(kTwoMutexes);
    mutex_.store(&mutex, kRelaxed);
    return true;
  };
  bool in_time = true;
  const auto timed_out = [&](const void* address, bool was_last) {
    // On the mutex's queue this thread has been notified, and the Condvar may be gone.
    if (address == &mutex) return;
    in_time = false;
    if (was_last) mutex_.store(nullptr, kRelease);
  };
  const ParkResult result = park(key(this), validate, [&] { mutex.unlock_atomically(); }, timed_out,
                                 {.deadline = deadline, .token = cancellation.id});

  if (result) {
    mutex.lock_after_wake(result.token);
  } else if (result.status == ParkStatus::kTimedOut && !mutex.acquire()) {
    mutex.lock_slow();
  }
  return in_time;
}

// If the word names another mutex, either the user has made a mistake, or this is a forked child
// and the waiters were its parent's threads. In the child the queue is empty, so clear the word.
void Condvar::forget_other_mutex(const Mutex& mutex) noexcept {
  const Mutex* in_use = mutex_.load(kRelaxed);
  if (in_use == nullptr || in_use == &mutex) return;
  unpark_filter(
      key(this), [](Token) { return FilterOp::kStop; },
      [this](UnparkResult result) {
        if (!result.more_waiters) mutex_.store(nullptr, kRelease);
        return Token{0};
      });
}

std::size_t Condvar::notify_slow(Mutex* mutex, bool all) noexcept {
  const auto choose = [&](bool has_waiters) {
    // Touch the mutex only if a waiter is queued, which proves that the mutex still exists. The
    // last waiter may have just left, or in a forked child may never have been there.
    if (!has_waiters) return RequeueOp::kAbort;
    // If the mutex has changed, those who were waiting when we were called have all left.
    if (mutex_.load(kRelaxed) != mutex) return RequeueOp::kAbort;
    if (mutex->mark_if_locked(Mutex::kParked)) {
      return all ? RequeueOp::kRequeueAll : RequeueOp::kRequeueOne;
    }
    // The mutex is free, so no unlock is coming. Wake one thread, which will see to the others.
    return all ? RequeueOp::kUnparkOneRequeueRest : RequeueOp::kUnparkOne;
  };
  const auto finish = [this](RequeueOp, UnparkResult result) {
    if (!result.more_waiters) mutex_.store(nullptr, kRelease);
    return result.requeued != 0 ? Mutex::kNotifiedWithDuty : Mutex::kNotified;
  };
  const UnparkResult result =
      internal::lot::unpark_requeue(key(this), Mutex::key(mutex), choose, finish);
  return result.unparked + result.requeued;
}

void Condvar::cancel(Condvar* condvar, Token id) noexcept {
  internal::cancel_wait(key(condvar), id, Mutex::kNotified,
                        [condvar] { condvar->mutex_.store(nullptr, kRelease); });
}

}  // namespace parklot
