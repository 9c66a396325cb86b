#include "parklot/parking/internal/diagnostics/records/recorder.h"

#include <array>
#include <atomic>
#include <utility>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/diagnostics/records/pthread_blame.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/platform/internal/diagnostics/capture/pthread_watcher.h"
#include "parklot/platform/internal/diagnostics/capture/unwinder.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::recorder {
namespace {

constinit std::atomic<Records*> of_waiters = nullptr;
constinit std::atomic<Records*> of_holders = nullptr;
constinit std::atomic<ContentionObserver> wait_listener = nullptr;

const LastingProfile* lasting_profile() { return hook_state().observers.lasting.load(kAcquire); }

// Those that are to get a record. Either may be null.
std::array<Records*, 2> targets(const std::atomic<Records*>& wanted) {
  Records* const own = wanted.load(kAcquire);
  const LastingProfile* const lasting = lasting_profile();
  return {own, lasting != nullptr && lasting->records != own ? lasting->records : nullptr};
}

void add(Records& records, ProfileRecords& profile, Key lock, LockTable::Labels labels,
         const Stack& stack, WaitTotal waiting, Nanos length) {
  if (records.has_any.load(kRelaxed) == 0) records.has_any.store(1, kRelaxed);
  profile.locks.add(lock, labels, profile.stacks.add(stack, waiting, records.modules), waiting,
                    length);
}

// `caller` is as for capture_stack().
void add_wait(Key lock, const char* name, Nanos start, Nanos end, const void* caller) {
  const Nanos length = end - start;
  const Nanos counted = length >= kSamplePeriod ? length : sampled_length(start, end);
  if (counted == 0) return;
  for (Records* records : targets(of_waiters)) {
    if (records == nullptr) continue;
    add(*records, records->waiters, lock,
        {records->names.note(name), records->modules.note(lock.address())}, capture_stack(caller),
        WaitTotal::of(counted, length), length);
  }
}

// It does not look for the lock's file, which may be unloaded now that the lock is free.
void add_hold(Key lock, const char* name, WaitTotal waiting, const Stack& stack) {
  for (Records* records : targets(of_holders)) {
    if (records == nullptr) continue;
    add(*records, records->holders, lock, {.name = records->names.note(name)}, stack, waiting, 0);
  }
}

void hear_of_wait(Key lock, const char* name, Nanos start, Nanos end, const void* caller) {
  const ContentionObserver listener = wait_listener.load(kAcquire);
  listener != nullptr ? listener(lock, name, start, end) : add_wait(lock, name, start, end, caller);
}

void observe_wait(Key lock, const char* name, Nanos start, Nanos end) {
  hear_of_wait(lock, name, start, end, nullptr);
}

void observe_blame(Key lock, const char* name, WaitTotal waiting) {
  add_hold(lock, name, waiting, capture_stack());
}

// ---- Waits that the preload sees

Key key_of(PthreadLock lock) {
  return {lock.address,
          lock.kind == PthreadLock::kMutex ? KeyKind::kPthreadMutex : KeyKind::kPthreadRwLock};
}

// The start is zero for a wait that began before the profile.
void count_pthread_wait(PthreadWait& wait) {
  if (wait.start != 0 && !std::exchange(wait.is_counted, true)) {
    pthread_blame::add_waiter(wait.lock.address, wait.uncounted_since);
  }
}

// Most waits end in a poll, and between two sample points. Those cost only this look at the clock.
void begin_pthread_wait(PthreadWait& wait) {
  constexpr Nanos kLongestPoll = 20'000;
  wait.start = wait.uncounted_since = watchers_now();
  if (time_to_next_sample(wait.start) <= kLongestPoll || wait_listener.load(kRelaxed) != nullptr) {
    count_pthread_wait(wait);
  }
}

// While a lock has a counted waiter, each of its unlocks reads the clock, and there are thousands
// in a nap. So a nap is counted when it is over, and goes to whoever unlocks next. Over many naps,
// each holder gets its share.
void uncount_pthread_wait(PthreadWait& wait) {
  if (!std::exchange(wait.is_counted, false)) return;
  wait.uncounted_since = watchers_now();
  pthread_blame::remove_waiter(wait.lock.address, wait.uncounted_since, /*has_locked=*/false);
}

void end_pthread_wait(const PthreadWait& wait, WaitEnd end) {
  if (!wait.is_counted) return;
  // A refused call counts as one that took no time.
  const Nanos now = end == WaitEnd::kRefused ? wait.start : watchers_now();
  pthread_blame::remove_waiter(wait.lock.address, now, end == WaitEnd::kLocked);
  if (end != WaitEnd::kRefused) {
    hear_of_wait(key_of(wait.lock), nullptr, wait.start, now, wait.caller);
  }
}

PthreadCharge end_pthread_hold(PthreadLock lock) {
  if (of_holders.load(kRelaxed) == nullptr && lasting_profile() == nullptr) return {};
  const WaitTotal waiting = pthread_blame::collect(lock.address);
  return {waiting.time, waiting.waits};
}

void charge_pthread_holder(PthreadLock lock, PthreadCharge charge, const void* caller,
                           const CallSite& taken) {
  add_hold(key_of(lock), nullptr, {charge.time, charge.waits}, capture_stack(caller, taken));
}

constexpr PthreadWatcher kPthreadWatcher = {
    begin_pthread_wait, uncount_pthread_wait,  count_pthread_wait,      end_pthread_wait,
    end_pthread_hold,   charge_pthread_holder, &pthread_blame::accounts};

// ---- Installing the observers

// Has `own` installed exactly if `is_wanted()`, and never removes the observer of another copy of
// the diagnostics. The settings may change while this runs. It repeats until they have not, so that
// callers need no lock.
template <typename Observer, typename IsWanted>
void install(std::atomic<Observer>& place, Observer own, IsWanted is_wanted) {
  for (bool wanted = is_wanted();; wanted = !wanted) {
    if (wanted) {
      place = own;
    } else {
      remove_if_own(place, own);
    }
    if (is_wanted() == wanted) return;
  }
}

bool wants_waits() { return of_waiters != nullptr || wait_listener != nullptr; }
bool wants_holds() { return of_holders != nullptr; }

// Installs or removes this copy's three observers.
template <typename WantsWaits, typename WantsHolds>
void update(WantsWaits waits, WantsHolds holds) {
  auto& observers = hook_state().observers;
  install(observers.contention, &observe_wait, waits);
  install(observers.blame, &observe_blame, holds);
  if (WatcherSlot* slot = find_watcher_slot()) {
    install(*slot, &kPthreadWatcher, [&] { return waits() || holds(); });
  }
  if (const LastingProfile* lasting = lasting_profile()) lasting->resume();
}

void resume() {
  install_if_none(hook_state().observers.contention, &observe_wait);
  install_if_none(hook_state().observers.blame, &observe_blame);
  WatcherSlot* slot = find_watcher_slot();
  if (slot == nullptr || *slot != nullptr) return;
  pthread_blame::begin_afresh();  // It has not heard of the waits that ended meanwhile.
  install_if_none(*slot, &kPthreadWatcher);
}

}  // namespace

void record_waiters(Records* records) noexcept {
  of_waiters = records;
  update(wants_waits, wants_holds);
}

void record_holders(Records* records) noexcept {
  if (records != nullptr) {
    blame::begin_afresh();
    pthread_blame::begin_afresh();
  }
  of_holders = records;
  update(wants_waits, wants_holds);
}

void record_for_good(Records& records) noexcept {
  static constinit LastingProfile own = {nullptr, resume};
  own.records = &records;
  blame::begin_afresh();
  pthread_blame::begin_afresh();
  hook_state().observers.lasting = &own;
  resume();
}

void set_listener(ContentionObserver listener) noexcept {
  wait_listener = listener;
  auto& observers = hook_state().observers;
  do {
    observers.wants_every_wait = wait_listener != nullptr;
  } while (observers.wants_every_wait != (wait_listener != nullptr));
  update(wants_waits, wants_holds);
}

void record_wait(Key lock, const char* name, Nanos start, Nanos end) noexcept {
  add_wait(lock, name, start, end, nullptr);
}

void stop_observing() noexcept {
  update([] { return false; }, [] { return false; });
}

}  // namespace parklot::internal::recorder
