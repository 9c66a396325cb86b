#include "parklot/primitives/internal/mutex/watch.h"

#include <cstdint>

#include "parklot/parking/internal/survey.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"
#include "parklot/primitives/mutex.h"

namespace parklot::internal {
namespace {

Key watchers_of(const Mutex& mutex) { return {&mutex, KeyKind::kMutexCondition}; }

const Watch* watch_of(Token token) {
  return reinterpret_cast<const Watch*>(token);  // NOLINT(performance-no-int-to-ptr)
}

}  // namespace

lot::Survey Watch::survey(Mutex& mutex) noexcept {
  // The unlock has already been reported to the checked build and to ThreadSanitizer, but the
  // conditions still run under the lock.
  const auto is_true = [&mutex](Token token) {
    events::hold(key_of(mutex));
    const bool answer = watch_of(token)->condition_();
    events::let_go(key_of(mutex));
    tsan::will_release(&mutex);
    return answer;
  };
  return {watchers_of(mutex), is_true};
}

void Watch::unlock(Mutex& mutex, bool is_fair) noexcept {
  const lot::Survey watchers = survey(mutex);
  if (!watchers.more_waiters()) {
    mutex.state_.fetch_and(static_cast<std::uint8_t>(~Mutex::kWatched), kRelaxed);
  }
  pass_on(mutex, watchers, is_fair);
}

// Gives the lock up, and then wakes the picked watcher. The Mutex may be freed by then.
void Watch::pass_on(Mutex& mutex, const lot::Survey& watchers, bool is_fair) noexcept {
  const Watch* picked = watch_of(watchers.picked());
  const Token request = picked != nullptr ? Token{picked->request_} : 0;
  const std::uint8_t state = mutex.state_.load(kRelaxed);
  // A fair unlock serves the threads that wait only for the lock first.
  const bool is_next_in_line = picked != nullptr && (state & Mutex::kParked) == 0;
  if (request == Mutex::kOverdue || (is_fair && (request != 0 || is_next_in_line))) {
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

void Watch::sleep_and_lock(Ending ending) noexcept {
  Mutex& mutex = *mutex_;
  // Before joining, so that this thread's own condition is left out, and so that it spins as the
  // first in the queue if it has picked the only other.
  const lot::Survey watchers = survey(mutex);
  if (!mutex.is_watched()) mutex.state_.fetch_or(Mutex::kWatched, kRelaxed);
  const ParkOptions options{.deadline = limit_->deadline(),
                            .token = reinterpret_cast<Token>(this),
                            .at_front = has_lost_};
  const auto let_go = [&] { pass_on(mutex, watchers, /*is_fair=*/false); };
  const Token wake = lot::park(
                         watchers_of(mutex), [] { return true; }, let_go, [](const void*, bool) {},
                         options, nullptr, limit_->sleeper())
                         .token;

  has_lock_ = wake == Mutex::kHandedOver || (wake == Mutex::kTakeOffer && mutex.take_offer()) ||
              mutex.acquire_as(Mutex::kLocked) ||
              (ending == Ending::kHolding ? mutex.lock_slow(Deadline::never())
                                          : lock_within(mutex, *limit_));
}

void Watch::note_lost_turn() noexcept {
  has_lost_ = true;
  if (!patience_.is_exhausted()) return;
  request_ = patience_.accepts_offer() ? Mutex::kWantsOffer : Mutex::kOverdue;
}

}  // namespace parklot::internal
