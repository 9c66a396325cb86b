#include "parklot/parking/internal/diagnostics/hooks/blame.h"

#include <algorithm>
#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/ticks.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/bucket.h"
#include "parklot/parking/internal/lot/tuning.h"

namespace parklot::internal::blame {
namespace {

// It replaces any claim on another word.
void add_claim(Awaited awaited, Nanos waited) {
  make_releases_report(awaited.word);
  Claim& claim = claim_on(awaited.word);
  if (claim.word.load(kRelaxed) == awaited.word) waited += claim.waited.load(kRelaxed);
  claim.waited.store(waited, kRelaxed);
  claim.lock.store(awaited.lock, kRelaxed);
  // Release: pairs with the acquire in take_claim(), so that the other fields are this claim's.
  claim.word.store(awaited.word, kRelease);
}

Nanos take_claim(const void* word) {
  Claim& claim = claim_on(word);
  const bool is_taken = claim.word.load(kRelaxed) == word &&
                        claim.word.compare_exchange_strong(word, nullptr, kAcquire, kRelaxed);
  return is_taken ? claim.waited.exchange(0, kRelaxed) : 0;
}

Nanos profile_began() { return hook_state().observers.blame_began.load(kRelaxed); }

// The calling thread cannot have been holding the lock while it was asleep in its queue.
Nanos earliest_start_of_hold(const void* lock) {
  const LastPark& last = this_thread_notes().last_park;
  const Nanos left_queue_at = last.address == lock ? last.began + last.micros * tuning::kMicro : 0;
  return std::max(profile_began(), left_queue_at);
}

// Returns the waiting from `since` on that has not been charged yet.
Nanos charge_waiters(const WaitQueue& queue, KeyKind kind, Nanos since) {
  const Nanos now = steady_now();
  Nanos waited = 0;
  for (Waiter* waiter = queue.front(); waiter != nullptr; waiter = queue.behind(*waiter)) {
    // If the queue has been walked since the last tick, nobody in it has spanned another.
    if (waiter->has_been_charged && sampled_length(waiter->charged_until, now) == 0) break;
    const bool is_idle = kind == KeyKind::kOnce && waiter->token == kIdleToken;
    if (!is_idle) waited += sampled_length(std::max(waiter->charged_until, since), now);
    waiter->charged_until = now;
    waiter->has_been_charged = true;
  }
  return waited;
}

// The same for both queues at the gate of an RwLock.
Nanos charge_gate(const void* lock, Nanos since) {
  const lot::BucketLock guard(bucket_of(lock));
  Nanos waited = 0;
  for (const KeyKind kind : {KeyKind::kRwLockGate, KeyKind::kRwLockRead}) {
    waited += charge_waiters(lot::queue_of({lock, kind}), kind, since);
  }
  return waited;
}

void tell_observer(Key lock, Nanos waited) {
  // Acquire: pairs with the release that installs it.
  if (const BlameObserver tell = hook_state().observers.blame.load(kAcquire)) tell(lock, waited);
}

}  // namespace

void begin_afresh() noexcept {
  HookState& state = hook_state();
  state.observers.blame_began.store(steady_now(), kRelaxed);
  for (Claim& claim : state.claims) claim.word.store(nullptr, kRelaxed);
}

void note_end_of_park(LastPark& last) noexcept {
  const Nanos micros = (steady_now() - last.began) / tuning::kMicro;
  last.micros = static_cast<std::uint32_t>(std::clamp<Nanos>(micros, 0, UINT32_MAX));
}

void note_woken_for(const void* lock) noexcept { this_thread_notes().last_park.address = lock; }

void claim_time(Awaited awaited, Nanos start, Nanos end) noexcept {
  if (const Nanos waited = sampled_length(start, end); waited != 0) add_claim(awaited, waited);
}

void withdraw_claim(const void* word) noexcept { take_claim(word); }

void Spin::note_poll(bool has_ended) noexcept {
  if (has_ended) {
    if (has_claimed_) withdraw_claim(awaited_.word);
  } else if (!has_claimed_ && time_to_next_tick(start_) < kLongestSpin &&
             sampled_length(start_, steady_now()) != 0) {
    add_claim(awaited_, kTick);
    has_claimed_ = true;
  }
}

void claim_for(const Waiter& waiter) noexcept {
  const Key key = waiter.key;
  const Nanos came_at = std::max(waiter.charged_until, profile_began());
  const Nanos waited = sampled_length(came_at, steady_now());
  if (waited == 0) return;
  // The other kinds of lock make no call in a release that wakes nobody, so a later holder would be
  // charged.
  const KeyKind kind = kind_of(key);
  const void* lock = key.address();
  if (kind == KeyKind::kMutex || kind == KeyKind::kRwLockGate || kind == KeyKind::kRwLockRead) {
    add_claim({lock, lock}, waited);
  } else if (kind == KeyKind::kRwLockDrain) {
    add_claim({count_of(lock), lock}, waited + charge_gate(lock, came_at));
  }
}

void claim_for_gate(const void* rw_lock, Nanos since) noexcept {
  const Nanos waited = charge_gate(rw_lock, std::max(since, profile_began()));
  if (waited != 0) add_claim({count_of(rw_lock), rw_lock}, waited);
}

void answer_claim(const void* word) noexcept {
  const Nanos waited = take_claim(word);
  if (waited != 0) tell_observer(claim_on(word).lock.load(kRelaxed), waited);
}

void Release::count_queue(const WaitQueue& queue) noexcept {
  const KeyKind kind = kind_of(lock_);
  const void* word = lock_.address();
  if (kind != KeyKind::kRwLockDrain) {
    waited_ += take_claim(word) + charge_waiters(queue, kind, earliest_start_of_hold(word));
    return;
  }
  // The queue is empty if the writer has given up.
  const Nanos came_at = queue.empty() ? 0 : std::max(queue.front()->charged_until, profile_began());
  lock_ = Key(word, KeyKind::kRwLockGate);
  waited_ = take_claim(count_of(word)) + charge_waiters(queue, kind, profile_began());
  if (waited_ != 0) writer_came_at_ = came_at;
}

void Release::count_gate() noexcept { waited_ += charge_gate(lock_.address(), writer_came_at_); }

void Release::report() const noexcept { tell_observer(lock_, waited_); }

}  // namespace parklot::internal::blame
