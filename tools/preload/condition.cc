#include "parklot/tools/preload/condition.h"

#include <cstdint>

#include "parklot/tools/preload/mutex_access.h"

namespace parklot::internal::preload {

bool Condition::add_waiter(const Mutex& mutex, Alarm::Clock clock) {
  const State now = state();
  if (!now.is_unused() && !now.is_ours()) return false;
  std::uintptr_t address = reinterpret_cast<std::uintptr_t>(&mutex);
  const bool fits = address >> 62 == 0;  // A tagged pointer may not.
  if (!fits || (now.may_have_waiters() && now.mutex() != address)) address = kSeveral;
  word_.store(kOurs | address << 1 | (clock == Alarm::kSteady ? kMonotonic : 0), kRelaxed);
  return true;
}

void Condition::note_unpark(UnparkResult result) {
  const State now = state();
  if (now.is_ours() && !result.more_waiters) word_.store(now.word & (kOurs | kMonotonic), kRelaxed);
}

// False if the waiters do not all use the mutex that `seen` names. Nobody has been notified then.
bool Condition::move_waiters(State seen, bool all) {
  if (seen.mutex() == kSeveral) return false;
  auto* const mutex = reinterpret_cast<Mutex*>(seen.mutex());
  bool is_unchanged = false;
  const auto choose = [&](bool has_waiters) {
    is_unchanged = state().word == seen.word;
    // Touch the mutex only if one of its waiters is queued, which proves that it still exists.
    if (!is_unchanged || !has_waiters) return RequeueOp::kAbort;
    if (MutexAccess::mark_parked(*mutex)) {
      return all ? RequeueOp::kRequeueAll : RequeueOp::kRequeueOne;
    }
    return all ? RequeueOp::kUnparkOneRequeueRest : RequeueOp::kUnparkOne;
  };
  const auto finish = [this](RequeueOp, UnparkResult result) {
    note_unpark(result);
    return result.requeued != 0 ? MutexAccess::kNotifiedWithDuty : MutexAccess::kNotified;
  };
  lot::unpark_requeue(key(this), MutexAccess::key(mutex), choose, finish);
  return is_unchanged;
}

void Condition::notify(State seen, bool all) {
  if (move_waiters(seen, all)) return;
  const auto finish = [this](UnparkResult result) {
    note_unpark(result);
    return MutexAccess::kNotified;
  };
  if (all) {
    lot::unpark_filter(key(this), [](Token) { return FilterOp::kUnpark; }, finish);
  } else {
    lot::unpark_one(key(this), finish);
  }
}

void Condition::give_away(absl::FunctionRef<void()> use_in_glibc) {
  const auto finish = [&](UnparkResult) {
    const State now = state();
    if (now.is_ours()) word_.store(0, kRelaxed);
    if (now.is_ours() || now.is_unused()) use_in_glibc();
    return MutexAccess::kNotified;
  };
  lot::unpark_filter(key(this), [](Token) { return FilterOp::kUnpark; }, finish);
}

ConditionWait::Outcome ConditionWait::run(Alarm::Clock clock, const Deadline& deadline,
                                          Sleeper& sleeper) {
  pin_.emplace(&mutex_);
  const ParkResult result = lot::park(
      Condition::key(&condition_), [&] { return condition_.add_waiter(mutex_, clock); },
      [this] { MutexAccess::unlock(mutex_); },
      [this](const void* address, bool) { note_leaving(address); }, deadline, nullptr, &sleeper);
  relock(result, &sleeper);
  if (result.status == ParkStatus::kInvalid) return Outcome::kIsGlibcs;
  return result || was_moved_ ? Outcome::kNotified : Outcome::kTimedOut;
}

bool ConditionWait::abandon(Sleeper& sleeper) {
  if (is_relocking_) {
    MutexAccess::abandon(mutex_, sleeper);
    pin_.reset();
    return false;
  }
  const ParkResult result =
      lot::abandon(sleeper, [this](const void* address, bool) { note_leaving(address); });
  // The condition may be gone, so this uses only its key.
  if (result || was_moved_) {
    lot::unpark_one(Condition::key(&condition_),
                    [](UnparkResult) { return MutexAccess::kNotified; });
  }
  relock(result, nullptr);
  return true;
}

void ConditionWait::note_leaving(const void* address) { was_moved_ = address == &mutex_; }

void ConditionWait::relock(ParkResult result, Sleeper* sleeper) {
  is_relocking_ = true;
  if (result) {
    MutexAccess::lock_after_wake(mutex_, result.token, sleeper);
  } else if (result.status == ParkStatus::kTimedOut && !MutexAccess::acquire(mutex_)) {
    MutexAccess::lock_slow(mutex_, Deadline::never(), sleeper);
  }
  pin_.reset();
}

}  // namespace parklot::internal::preload
