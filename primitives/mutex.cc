// How Mutex works. mutex.h has the fast paths, and the table of the states of its byte.
//
// A thread that finds the lock held spins for a moment (waiting/lock_policy.h). If it does little
// but take a busy lock, it may first "nap", which is a short timed sleep outside the queue. Then it
// sets kParked, which tells the holder that its unlock must wake someone, and "parks": it sleeps in
// the lock's queue in the parking lot. Four problems shape the rest.
//
// 1. Waking is slow, and the lock should not be idle meanwhile. So an unlock frees the lock first,
//    and wakes the front waiter afterwards. Any running thread may take the lock in between. The
//    unlock never touches the byte again, because by then the Mutex may have been freed.
//
// 2. That clears kParked although other threads may still be parked. This is deliberate: until the
//    woken thread gets to run, unlocks stay cheap and wake nobody else. But somebody must remember
//    the sleepers. So the wake tells the woken thread that others remain, which makes it the
//    "designated waker". It must set kParked again, so that a later unlock wakes the next of them.
//    It does that by taking the lock with kParked set, or by parking again, and it must do so even
//    if its deadline has passed.
//
//    So whenever the queue is not empty, kParked is set, or a wake is on its way, or there is a
//    designated waker.
//
// 3. A woken thread may lose to running threads again and again. Once it counts as starving
//    (internal/fairness/lock_wait.h has that loop) it sets kHandOff too. An unlock that finds
//    kHandOff does not free the lock. It leaves kLocked set and passes the lock to the front
//    waiter, which is a "hand-off".
//
// 4. That waiter may not get a CPU for a long time, and the lock should not stand idle until then.
//    So the unlock only "offers" the lock to it, by setting kOffered. Whoever clears that bit is
//    the holder. The waiter does so as soon as it runs. A thread that parks while an offer stands
//    wakes itself a short time later, still in the queue, and takes any offer that it finds then
//    (the lot calls this a SecondLook).
//    An offer cannot be left lying, because the waiter for which it was made always tries for it.
//
//    A missed offer is one more lost race. After kMostLostRaces lost races in all, the waiter asks
//    for the lock outright, and the unlock makes it the holder. So every waiter gets in at last.
//
// An unlock is normally a plain store of zero, which would wipe out kParked unseen. So before it
// parks, a thread takes a HeatPin. That sets a flag, outside the Mutex, which makes unlocks atomic.
// An unlock that was already under way reads the flag again after its store, and wakes a thread if
// the flag has changed. See parking/internal/fence/heat.h.
//
// A waiter whose deadline passes leaves the queue. If it was the last there, it clears kParked and
// kHandOff.
//
// A Condvar moves its waiters to this queue, or wakes them with kNotified: see condvar.cc. Threads
// that wait for a condition have a second queue: see internal/mutex/watch.cc.
#include "parklot/primitives/mutex.h"

#include <cstdint>
#include <optional>
#include <utility>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/diagnostics/hooks/contention.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/lot/tuning.h"
#include "parklot/parking/internal/waiting/releases.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/internal/fairness/lock_wait.h"
#include "parklot/primitives/internal/fairness/patience.h"

namespace parklot {

using internal::kAcquire;
using internal::kRelaxed;
using internal::kRelease;
namespace request = internal::request;

// One thread's wait in the queue, for queue_for_lock(). The thread must hold a HeatPin.
class Mutex::Wait : public internal::LockWait {
 public:
  // `wake` is the token that a Condvar's waiter was woken with.
  explicit Wait(Mutex& mutex, Token wake = kRetry) noexcept : mutex_(&mutex), wake_(wake) {}

  [[nodiscard]] Key queue() const noexcept { return key(mutex_); }

  // For a designated waker, each of the next three sets kParked again.
  bool try_take() noexcept { return mutex_->acquire_as(held_after(wake_)); }
  bool spin() noexcept { return mutex_->spin_to_acquire(held_after(wake_)); }

  bool mark(bool is_starving) noexcept {
    if (!mutex_->mark_if_locked(marks_of(is_starving))) return false;
    // Offers are made under the queue's lock, so we cannot miss one that was made before this.
    const bool offer_stands = (mutex_->state_.load(kRelaxed) & kOffered) != 0;
    look_.delay = offer_stands ? internal::tuning::kFairnessDelay : 0;
    return true;
  }

  bool on_wake(Token wake) noexcept {
    wake_ = wake;
    return mutex_->is_granted_by(wake);
  }

  [[nodiscard]] bool is_alone() const noexcept {
    return !is_designated(wake_) && (mutex_->state_.load(kRelaxed) & kParked) == 0;
  }

  void on_timeout(bool was_last) noexcept {
    if (was_last) mutex_->state_.fetch_and(kLocked | kOffered | kLasting, kRelaxed);
  }

  [[nodiscard]] const internal::lot::SecondLook* second_look() const noexcept { return &look_; }

 private:
  // The second look. A thread that takes the offer leaves the queue as the holder.
  struct MustStay {
    Mutex* mutex;
    bool operator()() const noexcept { return !mutex->take_offer(); }
  };

  Mutex* mutex_;
  Token wake_;
  MustStay must_stay_{mutex_};
  internal::lot::SecondLook look_{0, must_stay_};
};

void Mutex::lock_slow() noexcept {
  if (!acquire_if_not_zero()) lock_slow(Deadline::never(), nullptr, /*may_nap=*/true);
}

bool Mutex::lock_slow(const Deadline& deadline, internal::Sleeper* sleeper, bool may_nap) noexcept {
  if (deadline.expired()) return false;
  const internal::events::Contention contention(key(this));
  if (spin_to_acquire(kLocked, may_nap)) return true;
  const internal::HeatPin pin(this);
  Wait wait(*this);
  const bool has_lock = internal::queue_for_lock(wait, deadline, sleeper);
  if (may_nap) internal::note_end_of_sleep();
  return has_lock;
}

// For a Condvar's waiter, which was woken either by the notification or from this lock's queue.
void Mutex::lock_after_wake(Token wake) noexcept {
  if (internal::blame::is_on()) internal::blame::note_woken_for(this);
  if (is_designated(wake) && acquire_as(kLocked | kParked | kWakeTwo)) return;
  const bool is_newcomer = wake == kNotified || wake == kNotifiedAsWaker;
  if (is_newcomer && (acquire_as(held_after(wake)) || spin_to_acquire(held_after(wake)))) return;
  const internal::HeatPin pin(this);
  Wait wait(*this, wake);
  internal::queue_for_lock(wait, Deadline::never(), nullptr,
                           is_newcomer ? std::nullopt : std::optional(wake));
}

bool Mutex::spin_to_acquire(std::uint8_t held, bool may_nap) noexcept {
  const auto take = [this, held] { return !is_locked() && acquire_as(held); };
  return internal::spin_for_lock(this, take, {.may_nap = may_nap});
}

bool Mutex::take_offer() noexcept {
  // Acquire: pairs with the release in hand_off().
  for (std::uint8_t state = state_.load(kRelaxed); (state & kOffered) != 0;) {
    if (state_.compare_exchange_weak(state, state ^ kOffered, kAcquire, kRelaxed)) return true;
  }
  return false;
}

bool Mutex::is_granted_by(Token wake) noexcept {
  return wake == kHandedOff || (wake == kTakeOffer && take_offer());
}

bool Mutex::mark_if_locked(std::uint8_t bits) noexcept {
  constexpr std::uint8_t kAllButWakeTwo = kLocked | kParked | kHandOff | kOffered | kLasting;
  // Write even if the bits seem to be set already. A mere load might return those of an earlier
  // holder, and the present one would then not wake us. kWakeTwo is dropped, because a thread that
  // must queue shows that the lock is busy.
  std::uint8_t state = kLocked;
  while (
      !state_.compare_exchange_weak(state, (state | bits) & kAllButWakeTwo, kRelaxed, kRelaxed)) {
    if ((state & kLocked) == 0) return false;
  }
  return true;
}

void Mutex::finish_unlock(Mutex* mutex, bool has_stored) noexcept {
  if (has_stored) return wake_next(mutex, 1);
  std::uint8_t held = kLocked;
  // Release: pairs with the acquire of the next holder.
  if (!mutex->state_.compare_exchange_strong(held, 0, kRelease, kRelaxed)) {
    mutex->unlock_if_locked();
  } else if (internal::wants_report(mutex)) {
    internal::note_uncontended_release(mutex);
  }
}

void Mutex::unlock_atomically() noexcept {
  if (!unlock_if_locked()) internal::fatal("unlock of a Mutex that is not locked");
}

bool Mutex::unlock_if_locked() noexcept {
  const std::uint8_t known = internal::known_bit_of(state_);
  std::uint8_t state = kLocked | known;
  // Release: pairs with the acquire of the next holder.
  if (state_.compare_exchange_strong(state, known, kRelease, kRelaxed)) {
    internal::note_uncontended_release(this);
  } else if ((state & kLocked) == 0) {
    return false;
  } else if ((state & kWatched) != 0) {
    internal::Watch::unlock(*this, /*is_fair=*/false);
  } else {
    release(state);
  }
  return true;
}

void Mutex::release(std::uint8_t state) noexcept {
  internal::note_section(this);
  // Release: as above.
  do {
    if ((state & kHandOff) != 0) return hand_off(/*may_offer=*/true);
  } while (!state_.compare_exchange_weak(state, state & kLasting, kRelease, kRelaxed));
  if ((state & kParked) != 0) return wake_next(this, (state & kWakeTwo) != 0 ? 2 : 1);
  if (internal::blame::has_pending_charge(this)) internal::blame::collect_pending_charge(this);
}

// The lock has been released and may have been destroyed, so `released` is only a key. If a new
// Mutex has that address by now, a waiter of the new one is woken, and merely tries again.
PARKLOT_INTERNAL_NOINLINE void Mutex::wake_next(const Mutex* released, int threads) noexcept {
  unpark_filter(
      key(released), [&](Token) { return threads-- > 0 ? FilterOp::kUnpark : FilterOp::kStop; },
      [](UnparkResult result) { return result.more_waiters ? kRetryAsWaker : kRetry; });
}

void Mutex::hand_off(bool may_offer) noexcept {
  bool picked = false;
  Token picked_token = 0;
  bool request_stands = false;
  // The front waiter gets the lock, or an offer if it asked for one. What becomes of kHandOff?
  //
  // - If that waiter is starving, the bit is cleared. Any other starving waiter moves up the queue
  //   with each wake, and either wins its race or sets the bit again.
  // - If not, a real-time thread has passed the starving one, or that one has timed out. Keep the
  //   bit only if a starving waiter is still queued, or every later unlock would hand off. Such
  //   waiters rejoin at the front, and only so many threads may pass them, which ends the search.
  unsigned left_to_search = internal::tuning::kMostTimesPassed;
  const auto first_only = [&](Token token) {
    if (!std::exchange(picked, true)) {
      picked_token = token;
      return FilterOp::kUnpark;
    }
    if (picked_token != request::kWake || (state_.load(kRelaxed) & kHandOff) == 0)
      return FilterOp::kStop;
    request_stands = token != request::kWake;
    return request_stands || --left_to_search == 0 ? FilterOp::kStop : FilterOp::kSkip;
  };
  unpark_filter(key(this), first_only, [&](UnparkResult result) -> Token {
    std::uint8_t next = state_.load(kRelaxed) & kLasting;
    if (result.unparked != 0) next |= kLocked;
    if (result.more_waiters) next |= marks_of(request_stands);
    const bool offers = may_offer && picked_token == request::kOffer;
    if (offers) next |= kOffered;
    // Release: pairs with the acquire of whoever takes the offer, or the lock if nobody was queued.
    // A thread that is handed the lock sees our writes through its wake.
    state_.store(next, kRelease);
    return offers ? kTakeOffer : kHandedOff;
  });
}

}  // namespace parklot
