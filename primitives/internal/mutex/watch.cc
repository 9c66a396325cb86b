#include "parklot/primitives/internal/mutex/watch.h"

#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"
#include "parklot/primitives/internal/mutex/survey.h"
#include "parklot/primitives/mutex.h"

namespace parklot::internal {
namespace {

// A watcher's park token is zero or that of an overdue waiter, with this bit if it may give up.
constexpr Token kMayGiveUpToken = 4;

Key watchers_of(const Mutex& mutex) { return {&mutex, KeyKind::kMutexCondition}; }

// kParked will not do, since it may be set with nobody there.
bool is_anyone_in(Key queue) {
  const auto nobody = [](Token) { return FilterOp::kStop; };
  return unpark_filter(queue, nobody, [](UnparkResult) { return Token{0}; }).more_waiters;
}

}  // namespace

lot::Survey Watch::survey(Mutex& mutex) noexcept {
  // The unlock has already been reported to the checked build and to ThreadSanitizer, but the
  // conditions still run under the lock.
  const auto is_true = [&mutex](ReadyTest condition) {
    events::hold(key_of(mutex));
    const bool answer = condition();
    events::let_go(key_of(mutex));
    tsan::will_release(&mutex);
    return answer;
  };
  return {watchers_of(mutex), is_true};
}

void Watch::unlock(Mutex& mutex, bool is_fair) noexcept {
  pass_on(mutex, survey(mutex), /*joins=*/false, is_fair);
}

// Gives the lock up, and then wakes the picked watcher. The Mutex may be freed by then.
void Watch::pass_on(Mutex& mutex, const lot::Survey& watchers, bool joins, bool is_fair) noexcept {
  std::uint8_t bits = joins || watchers.more_waiters() ? Mutex::kWatched : 0;
  if (bits != 0 && (watchers.token() & kMayGiveUpToken) != 0) bits |= Mutex::kMayGiveUp;
  std::uint8_t state = mutex.state_.load(kRelaxed);
  while ((state & Mutex::kWatchBits) != bits) {
    const auto next = static_cast<std::uint8_t>((state & ~Mutex::kWatchBits) | bits);
    if (mutex.state_.compare_exchange_weak(state, next, kRelaxed, kRelaxed)) state = next;
  }

  const Token request = watchers.token() & ~kMayGiveUpToken;
  // A fair unlock prefers an overdue watcher, then the lock's own queue, then any other watcher.
  if (request == Mutex::kOverdue ||
      (is_fair && watchers.has_picked() && (request != 0 || !is_anyone_in(key_of(mutex))))) {
    return watchers.wake(Mutex::kHandedOver);
  }
  if (request == Mutex::kWantsOffer) {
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
    mutex.hand_over(/*may_offer=*/false);
  } else {
    mutex.release(state);
  }
  watchers.wake(Mutex::kNotified);
}

bool Watch::lock_within(Mutex& mutex, WaitLimit& limit) noexcept {
  return !limit.is_reached() && mutex.lock_slow(limit.deadline(), limit.sleeper());
}

void Watch::let_go_and_lock() noexcept {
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
  has_lock_ = wake == Mutex::kHandedOver || (wake == Mutex::kTakeOffer && mutex.take_offer()) ||
              mutex.acquire_as(Mutex::kLocked) ||
              (may_give_up() ? lock_within(mutex, *limit_) : mutex.lock_slow(Deadline::never()));
}

Token Watch::sleep(bool surveys) noexcept {
  Mutex& mutex = *mutex_;
  const bool has_lost = pin_.has_value();
  if (!has_lost) pin_.emplace(&mutex);
  Token token = may_give_up() ? kMayGiveUpToken : 0;
  if (has_lost && patience_.is_exhausted()) {
    token |= patience_.accepts_offer() ? Mutex::kWantsOffer : Mutex::kOverdue;
  }
  // Before joining, so that this thread's own condition is left out.
  const lot::Survey watchers = surveys ? survey(mutex) : lot::Survey();
  const ParkOptions options{
      .deadline = limit_->deadline(), .token = token, .at_front = has_lost, .spin = false};
  const auto let_go = [&] {
    Waiter& self = *limit_->sleeper()->parked;
    self.is_ready = condition_;
    pass_on(mutex, watchers, /*joins=*/true, /*is_fair=*/false);
    // Its place in the queue says nothing about when its condition will be true.
    lot::watch_for([&self] { return self.signal.has_come(); }, options.deadline);
  };
  const auto always = [] { return true; };
  const auto timed_out = [](const void*, bool) {};
  return lot::park(watchers_of(mutex), always, let_go, timed_out, options, nullptr,
                   limit_->sleeper())
      .token;
}

}  // namespace parklot::internal
