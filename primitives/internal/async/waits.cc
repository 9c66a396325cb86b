#include "parklot/primitives/async_waits.h"

namespace parklot {

// AsyncLock follows Mutex::wait_in_queue (see mutex.cc), but never spins. Unlike a thread, it does
// not ask for a hand-over early when it waits alone, because a lock that is handed to it stands
// idle until its event loop runs.

void AsyncLock::on_wake(Token wake) noexcept {
  wake_ = wake;
  has_lost_ = true;
}

bool AsyncLock::attempt() noexcept {
  return wake_ == Mutex::kHandedOver || mutex_->acquire_as(Mutex::held_after(wake_));
}

Token AsyncLock::prepare() noexcept {
  // A free lock will most likely be taken without a park, and is not worth a process-wide fence.
  if (!pin_.has_value() && mutex_->is_locked()) pin_.emplace(mutex_);
  is_overdue_ = has_lost_ && patience_.is_exhausted();
  return is_overdue_ ? Mutex::kOverdue : 0;
}

// Without a pin it may not park, so it returns false, and the next step's prepare() takes a pin.
// Setting kParked fulfils any duty that the last wake brought.
bool AsyncLock::validate() noexcept {
  if (!pin_.has_value() || !mutex_->mark_if_locked(Mutex::marks_of(is_overdue_))) return false;
  wake_ = Mutex::kRetry;
  return true;
}

// A wait that ends early passes on what it was woken with: the lock, or the duty.
void AsyncLock::leave(bool done) noexcept {
  if (!done && wake_ == Mutex::kHandedOver) mutex_->unlock_atomically();
  if (!done && wake_ == Mutex::kRetryWithDuty) Mutex::wake_next(mutex_, 1);
  pin_.reset();
}

}  // namespace parklot
