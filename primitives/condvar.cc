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
  // A notification may put this thread on the mutex's queue at any moment.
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

// Tells a mutex that was left behind by a fork from one that other threads are really waiting with.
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
    // Only a waiter keeps the mutex alive. In a forked child there may be none, and the mutex
    // freed.
    if (!has_waiters) return RequeueOp::kAbort;
    // If the mutex has changed, those who were waiting when we were called have all left.
    if (mutex_.load(kRelaxed) != mutex) return RequeueOp::kAbort;
    if (mutex->mark_if_locked(Mutex::kParked)) {
      return all ? RequeueOp::kRequeueAll : RequeueOp::kRequeueOne;
    }
    // No unlock is coming to wake them, so one thread goes ahead, with the duty to the rest.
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
