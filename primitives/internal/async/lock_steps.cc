#include "parklot/primitives/internal/async/lock_steps.h"

namespace parklot::internal {

// ---- Mutex

void MutexSteps::on_wake(Token wake) noexcept {
  wake_ = wake;
  has_lost_ = true;
}

bool MutexSteps::attempt() noexcept {
  return wake_ == Mutex::kHandedOff || mutex_->acquire_as(Mutex::held_after(wake_));
}

Token MutexSteps::prepare() noexcept {
  // A free lock will most likely be taken without a park, and is not worth a process-wide fence.
  if (!pin_.has_value() && mutex_->is_locked()) pin_.emplace(mutex_);
  is_starving_ = has_lost_ && patience_.is_exhausted();
  return is_starving_ ? request::kOutright : request::kWake;
}

// Without a pin it may not park, so it returns false, and the next step's prepare() takes a pin. It
// sets kParked, which is all that a designated waker has to do.
bool MutexSteps::validate() noexcept {
  if (!pin_.has_value() || !mutex_->mark_if_locked(Mutex::marks_of(is_starving_))) return false;
  wake_ = Mutex::kRetry;
  return true;
}

// A wait that ends early unlocks a lock that it was handed. As the designated waker, it wakes the
// next waiter to take its place.
void MutexSteps::leave(bool done) noexcept {
  if (!done && wake_ == Mutex::kHandedOff) mutex_->unlock_atomically();
  if (!done && wake_ == Mutex::kRetryAsWaker) Mutex::wake_next(mutex_, 1);
  pin_.reset();
}

// ---- RwLock

Key RwLockSteps::queue() const noexcept {
  return is_past_gate_ ? RwWord::drain_key(word_) : RwWord::queue_of(word_, role());
}

void RwLockSteps::on_wake(Token wake) noexcept {
  if (is_past_gate_) return;
  if (wake == RwWord::kHandedOff) is_past_gate_ = true;
  is_designated_ = wake == RwWord::kRetryAsWaker;
  has_lost_ = true;
}

bool RwLockSteps::attempt() noexcept {
  // A write that will not wait for the readers must not keep new ones out.
  if (role() == RwWord::kToWrite && !may_wait_) return word_->try_write();
  if (!is_past_gate_) {
    if (!word_->enter_if_open(role(), is_designated_ ? RwWord::kParked : 0)) return false;
    is_past_gate_ = true;
  }
  return role() == RwWord::kToRead || word_->try_end_draining();
}

Token RwLockSteps::prepare() noexcept {
  may_wait_ = true;
  if (is_past_gate_) {
    pin_.reset();
    word_->sweep();
    return 0;
  }
  // As for a Mutex.
  if (!pin_.has_value() && !word_->is_open(word_->peek(), role())) pin_.emplace(word_);
  is_starving_ = has_lost_ && patience_.is_exhausted();
  return role() | (is_starving_ ? RwWord::kStarving : 0);
}

bool RwLockSteps::validate() noexcept {
  if (is_past_gate_) return word_->mark_awaited();
  if (!pin_.has_value() || !word_->mark_if_shut(role(), is_starving_)) return false;
  is_designated_ = false;
  return true;
}

Nanos RwLockSteps::tick() noexcept {
  return is_past_gate_ && role() == RwWord::kToWrite ? phases_.advance(*word_) : 0;
}

// A wait that ends early gives back its read or the gate. As the designated waker, it wakes others
// to take its place.
void RwLockSteps::leave(bool done) noexcept {
  if (!is_past_gate_ && is_designated_) RwWord::wake_at_gate(word_);
  if (is_past_gate_ && !done) {
    role() == RwWord::kToWrite ? word_->leave_gate(RwWord::kWriter, 0) : word_->end_counted_read();
  }
  pin_.reset();
}

}  // namespace parklot::internal
