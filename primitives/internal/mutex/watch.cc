// How Mutex::lock_when() and Mutex::await() work.
//
// A thread whose condition is false becomes a "watcher". It parks in a second queue of the Mutex,
// with its condition in its Waiter, and sets kWatched. That bit stays set while the lock is free,
// and makes every unlock "survey" the watchers before it lets go:
//
//   unlock                                    wait, with the lock held and the condition false
//     call the watchers' conditions             as in unlock, but join the watchers' queue just
//     take out the first that is true             before releasing the lock
//     clear kWatched if no watcher is left      sleep
//     release the lock                          take the lock, as any other thread would
//     wake the picked watcher                   call the condition, and start again if it is false
//
// Only the holder joins that queue or wakes from it. So it can call the conditions without the
// queue's lock (survey.h), and they may allocate, or use other locks. A watcher holds a HeatPin
// (heat.h), so that no unlock is a plain store, which would wipe out kWatched.
//
// An unlock wakes one watcher, although several conditions may be true. The others are not
// forgotten, because another survey is sure to follow. The woken thread always tries for the lock,
// even if its deadline has passed. Either it gets the lock and surveys when it lets go, or it finds
// that another thread has the lock, which will do so. That thread cannot be its waker, which let go
// before it sent the wake.
//
// A lock_when that has only looked at its condition has changed nothing, so it lets go without a
// survey. But a woken watcher that gives up may be relying on it for one. So a survey sets
// kMayGiveUp if it has picked a watcher that can, and no survey is left out while that is set.
//
// Joining the queue moves several cache lines between CPUs. So where no survey is due and waits
// have been short, a thread first lets go and looks again a few times.
//
// A woken watcher that finds its condition false again has lost a race, and rejoins its queue at
// the front. When its patience runs out (patience.h), the unlock that next picks it does not
// release the lock. It offers it the lock or hands it off, as mutex.cc describes for a starving
// waiter.
#include "parklot/primitives/internal/mutex/watch.h"

#include <cstdint>
#include <optional>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"
#include "parklot/primitives/internal/fairness/patience.h"
#include "parklot/primitives/internal/mutex/survey.h"
#include "parklot/primitives/internal/mutex/tuning.h"
#include "parklot/primitives/mutex.h"

namespace parklot::internal {
namespace {

// A watcher's park token is a request (patience.h), with this bit if it may give up.
constexpr Token kMayGiveUpToken = 4;

Key watchers_of(const Mutex& mutex) { return {&mutex, KeyKind::kMutexCondition}; }

// kParked will not do, since it may be set with nobody there.
bool is_anyone_in(Key queue) {
  const auto nobody = [](Token) { return FilterOp::kStop; };
  return unpark_filter(queue, nobody, [](UnparkResult) { return Token{0}; }).more_waiters;
}

}  // namespace

// One thread's wait.
class Watch::Watcher {
 public:
  Watcher(Mutex& mutex, const Task& task, WaitLimit& limit) noexcept
      : mutex_(&mutex), task_(task), limit_(&limit), owes_survey_(task.form == Form::kAwait) {}

  End wait(bool has_lock) noexcept;

  static Survey survey(Mutex& mutex) noexcept;
  static void pass_on(Mutex& mutex, const Survey& watchers, bool joins, bool is_fair) noexcept;

 private:
  [[nodiscard]] bool may_give_up() const noexcept { return task_.form == Form::kLockWhenOrGiveUp; }
  void tell(Event event) const noexcept { task_.tell(key_of(*mutex_), event); }

  bool lock_within_limit() noexcept {
    return !limit_->is_reached() && mutex_->lock_slow(limit_->deadline(), limit_->sleeper());
  }

  // One round of the wait. Returns whether it ends with the lock held.
  bool let_go_and_lock() noexcept;
  // Returns the token of the wake, or zero.
  Token sleep(bool surveys) noexcept;

  Mutex* mutex_;
  Task task_;
  WaitLimit* limit_;
  // It may have changed what the lock guards, or has been picked.
  bool owes_survey_;
  std::uint8_t looks_ = 0;
  std::optional<HeatPin> pin_;  // From its first sleep on.
  Patience patience_;
};

Watch::End Watch::wait(Mutex& mutex, bool has_lock, const Task& task, const Deadline& deadline,
                       StopRef stop) noexcept {
  End end = End::kUnlocked;
  wait_within(deadline, stop, [&](WaitLimit& limit) {
    end = Watcher(mutex, task, limit).wait(has_lock);
    return true;
  });
  return end;
}

Watch::End Watch::Watcher::wait(bool has_lock) noexcept {
  if (!has_lock) {
    if (!lock_within_limit()) return End::kUnlocked;
    tell(Event::kAfterTryLock);
    if (task_.condition()) return End::kTrue;
  }
  while (!limit_->is_reached()) {
    tell(Event::kBeforeUnlock);
    if (!may_give_up()) tell(Event::kBeforeLock);
    if (!let_go_and_lock()) return End::kUnlocked;
    tell(may_give_up() ? Event::kAfterTryLock : Event::kAfterLock);
    if (task_.condition()) return End::kTrue;
  }
  return End::kFalse;
}

Survey Watch::Watcher::survey(Mutex& mutex) noexcept {
  // The unlock has already been reported to the checked build and to ThreadSanitizer, but the
  // conditions still run under the lock.
  const auto is_true = [&mutex](ConditionRef condition) {
    events::hold(key_of(mutex));
    const bool answer = condition();
    events::let_go(key_of(mutex));
    tsan::will_release(&mutex);
    return answer;
  };
  return {watchers_of(mutex), is_true};
}

void Watch::unlock(Mutex& mutex, bool is_fair) noexcept {
  Watcher::pass_on(mutex, Watcher::survey(mutex), /*joins=*/false, is_fair);
}

// Gives the lock up, and then wakes the picked watcher. The Mutex may be freed by then.
void Watch::Watcher::pass_on(Mutex& mutex, const Survey& watchers, bool joins,
                             bool is_fair) noexcept {
  std::uint8_t bits = joins || watchers.more_waiters() ? Mutex::kWatched : 0;
  if (bits != 0 && (watchers.token() & kMayGiveUpToken) != 0) bits |= Mutex::kMayGiveUp;
  std::uint8_t state = mutex.state_.load(kRelaxed);
  while ((state & Mutex::kWatchBits) != bits) {
    const auto next = static_cast<std::uint8_t>((state & ~Mutex::kWatchBits) | bits);
    if (mutex.state_.compare_exchange_weak(state, next, kRelaxed, kRelaxed)) state = next;
  }

  const Token wish = watchers.token() & ~kMayGiveUpToken;
  // A fair unlock prefers a starving watcher, then the lock's own queue, then any other watcher.
  if (wish == request::kOutright || (is_fair && watchers.has_picked() &&
                                     (wish != request::kWake || !is_anyone_in(key_of(mutex))))) {
    return watchers.wake(Mutex::kHandedOff);
  }
  if (wish == request::kOffer) {
    // Under the queue's lock, like every offer, so that a thread that parks cannot miss it.
    const auto offer = [&mutex](UnparkResult) {
      // Release: pairs with the acquire of whoever takes the offer.
      mutex.state_.fetch_or(Mutex::kOffered, kRelease);
      return Token{0};
    };
    unpark_filter(key_of(mutex), [](Token) { return FilterOp::kStop; }, offer);
    return watchers.wake(Mutex::kTakeOffer);
  }
  if (is_fair) {
    mutex.hand_off(/*may_offer=*/false);
  } else {
    mutex.release(state);
  }
  watchers.wake(Mutex::kNotified);
}

bool Watch::Watcher::let_go_and_lock() noexcept {
  Mutex& mutex = *mutex_;
  const std::uint8_t state = mutex.state_.load(kRelaxed);
  const bool surveys =
      (state & Mutex::kMayGiveUp) != 0 || (owes_survey_ && (state & Mutex::kWatched) != 0);
  Token wake = 0;
  if (!surveys && !pin_.has_value() && looks_ != tuning::kLooksAtACondition &&
      expects_quick_wake()) {
    mutex.release(state);
    stay_away(tuning::kFirstGapBeforeALook << looks_++);
    owes_survey_ = false;
  } else {
    wake = sleep(surveys);
    owes_survey_ = true;
  }
  return mutex.is_granted_by(wake) || mutex.acquire_as(Mutex::kLocked) ||
         (may_give_up() ? lock_within_limit() : mutex.lock_slow(Deadline::never()));
}

Token Watch::Watcher::sleep(bool surveys) noexcept {
  Mutex& mutex = *mutex_;
  const bool has_lost = pin_.has_value();
  if (!has_lost) pin_.emplace(&mutex);
  Token token = may_give_up() ? kMayGiveUpToken : 0;
  if (has_lost && patience_.is_exhausted()) token |= patience_.demand();
  // Before joining, so that this thread's own condition is left out.
  const Survey watchers = surveys ? survey(mutex) : Survey();
  const ParkOptions options{
      .deadline = limit_->deadline(), .token = token, .at_front = has_lost, .spin = false};
  alignas(kCacheLine) SurveyedWaiter self(task_.condition);
  const auto let_go = [&] {
    pass_on(mutex, watchers, /*joins=*/true, /*is_fair=*/false);
    // Its place in the queue says nothing about when its condition will be true.
    lot::watch_for([&self] { return self.signal.has_come(); }, options.deadline);
  };
  const auto always = [] { return true; };
  const auto timed_out = [](const void*, bool) {};
  return lot::park_as(self, watchers_of(mutex), always, let_go, timed_out, options, nullptr,
                      limit_->sleeper())
      .token;
}

}  // namespace parklot::internal
