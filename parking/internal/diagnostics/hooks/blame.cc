#include "parklot/parking/internal/diagnostics/hooks/blame.h"

#include <algorithm>
#include <cstdint>
#include <memory>

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/bucket.h"
#include "parklot/parking/internal/lot/tuning.h"

namespace parklot::internal::blame {
namespace {

// For `waited`, in a wait that began at `since`. It replaces any pending charge on another word.
void add_pending_charge(Awaited awaited, Nanos waited, Nanos since) {
  make_releases_report(awaited.word);
  PendingCharge& charge = pending_charge_on(awaited.word);
  if (charge.word.load(kRelaxed) == awaited.word) {
    waited += charge.waited.load(kRelaxed);
    since = std::min(since, charge.since.load(kRelaxed));
  }
  charge.waited.store(waited, kRelaxed);
  charge.since.store(since, kRelaxed);
  charge.lock.store(awaited.lock, kRelaxed);
  // Release: pairs with the acquire in take_pending_time(), so that the other fields are this
  // charge's.
  charge.word.store(awaited.word, kRelease);
}

Nanos take_pending_time(const void* word) {
  PendingCharge& charge = pending_charge_on(word);
  const bool is_taken = charge.word.load(kRelaxed) == word &&
                        charge.word.compare_exchange_strong(word, nullptr, kAcquire, kRelaxed);
  return is_taken ? charge.waited.exchange(0, kRelaxed) : 0;
}

WaitTotal take_pending_charge(const void* word) {
  const Nanos waited = take_pending_time(word);
  if (waited == 0) return {};
  const Nanos now = steady_now();
  // It has spanned a sample point, whatever a race has left in `since`.
  const Nanos since = pending_charge_on(word).since.load(kRelaxed);
  return WaitTotal::of(waited, std::max(now - since, now % kSamplePeriod));
}

// A thread that has left a charge while it spun may be among the queued by now, and has waited
// once.
WaitTotal with_pending_charge(const void* word, WaitTotal queued) {
  const WaitTotal pending = take_pending_charge(word);
  return {queued.time + pending.time, std::max(queued.waits, pending.waits)};
}

Nanos profile_began() { return hook_state().observers.blame_began.load(kRelaxed); }

// The calling thread cannot have been holding the lock while it was asleep in its queue.
Nanos earliest_start_of_hold(const void* lock) {
  const LastPark& last = this_thread_notes().last_park;
  const Nanos left_queue_at = last.address == lock ? last.began + last.micros * tuning::kMicro : 0;
  return std::max(profile_began(), left_queue_at);
}

bool waits_for_lock(const Waiter& waiter, KeyKind kind) {
  if (kind == KeyKind::kUser) return waiter.is_for_custom_lock;
  return kind != KeyKind::kOnce || waiter.token != kIdleToken;
}

// Returns the waiting from `since` on that has not been charged yet.
WaitTotal charge_waiters(const WaitQueue& queue, KeyKind kind, Nanos since) {
  const Nanos now = steady_now();
  WaitTotal waiting;
  for (Waiter* waiter = queue.front(); waiter != nullptr; waiter = queue.behind(*waiter)) {
    // If the queue has been walked since the last sample point, nobody in it has spanned another.
    if (waiter->has_been_charged && sampled_length(waiter->charged_until, now) == 0) break;
    const Nanos from = std::max(waiter->charged_until, since);
    if (waits_for_lock(*waiter, kind))
      waiting += WaitTotal::of(sampled_length(from, now), now - from);
    waiter->charged_until = now;
    waiter->has_been_charged = true;
  }
  return waiting;
}

// The same for both queues at the gate of an RwLock.
WaitTotal charge_gate(const void* lock, Nanos since) {
  const lot::BucketLock guard(bucket_of(lock));
  WaitTotal waiting;
  for (const KeyKind kind : {KeyKind::kRwLockGate, KeyKind::kRwLockRead}) {
    waiting += charge_waiters(lot::queue_of({lock, kind}), kind, since);
  }
  return waiting;
}

void tell_observer(Key lock, const char* name, WaitTotal waiting) {
  // Acquire: pairs with the release that installs it.
  const BlameObserver tell = hook_state().observers.blame.load(kAcquire);
  if (tell != nullptr) tell(lock, name, waiting);
}

}  // namespace

void note_end_of_park(LastPark& last) noexcept {
  const Nanos micros = (steady_now() - last.began) / tuning::kMicro;
  last.micros = static_cast<std::uint32_t>(std::clamp<Nanos>(micros, 0, UINT32_MAX));
}

void note_woken_for(const void* lock) noexcept { this_thread_notes().last_park.address = lock; }

void leave_charge_for_time(Awaited awaited, Nanos start, Nanos end) noexcept {
  if (const Nanos waited = sampled_length(start, end); waited != 0)
    add_pending_charge(awaited, waited, start);
}

void withdraw_pending_charge(const void* word) noexcept { take_pending_time(word); }

void Spin::note_poll(bool has_ended) noexcept {
  if (has_ended) {
    if (has_left_charge_) withdraw_pending_charge(awaited_.word);
  } else if (!has_left_charge_ && time_to_next_sample(start_) < kLongestSpin &&
             sampled_length(start_, steady_now()) != 0) {
    add_pending_charge(awaited_, kSamplePeriod, start_);
    has_left_charge_ = true;
  }
}

void leave_charge_for(const Waiter& waiter) noexcept {
  const Key key = waiter.key;
  const Nanos came_at = std::max(waiter.charged_until, profile_began());
  const Nanos waited = sampled_length(came_at, steady_now());
  if (waited == 0) return;
  // The other kinds of lock make no call in a release that wakes nobody, so a later holder would be
  // charged.
  const KeyKind kind = kind_of(key);
  const void* lock = key.address();
  if (kind == KeyKind::kMutex || kind == KeyKind::kRwLockGate || kind == KeyKind::kRwLockRead) {
    add_pending_charge({lock, lock}, waited, came_at);
  } else if (kind == KeyKind::kRwLockDrain) {
    add_pending_charge({count_of(lock), lock}, waited + charge_gate(lock, came_at).time, came_at);
  }
}

void leave_charge_for_gate(const void* rw_lock, Nanos since) noexcept {
  since = std::max(since, profile_began());
  const Nanos waited = charge_gate(rw_lock, since).time;
  if (waited != 0) add_pending_charge({count_of(rw_lock), rw_lock}, waited, since);
}

void collect_pending_charge(const void* word) noexcept {
  const WaitTotal waiting = take_pending_charge(word);
  if (waiting.time == 0) return;
  tell_observer(pending_charge_on(word).lock.load(kRelaxed), nullptr, waiting);
}

void Release::count_queue(const WaitQueue& queue) noexcept {
  const KeyKind kind = kind_of(lock_);
  const void* word = lock_.address();
  if (kind == KeyKind::kUser) {
    if (queue.empty()) return;
    waiting_ = charge_waiters(queue, kind, earliest_start_of_hold(word));
    if (waiting_.time == 0) return;
    // A requeue may have brought waiters of another primitive.
    Waiter* waiter = queue.front();
    while (!waiter->is_for_custom_lock) waiter = queue.behind(*waiter);
    std::construct_at(&name_, waiter->name);
    return;
  }
  if (kind != KeyKind::kRwLockDrain) {
    waiting_ +=
        with_pending_charge(word, charge_waiters(queue, kind, earliest_start_of_hold(word)));
    return;
  }
  // The queue is empty if the writer has given up.
  const Nanos came_at = queue.empty() ? 0 : std::max(queue.front()->charged_until, profile_began());
  lock_ = Key(word, KeyKind::kRwLockGate);
  waiting_ = with_pending_charge(count_of(word), charge_waiters(queue, kind, profile_began()));
  if (waiting_.time != 0) writer_came_at_ = came_at;
}

void Release::count_gate() noexcept { waiting_ += charge_gate(lock_.address(), writer_came_at_); }

void Release::report() const noexcept {
  tell_observer(lock_, kind_of(lock_) == KeyKind::kUser ? name_.c_str() : nullptr, waiting_);
}

}  // namespace parklot::internal::blame
