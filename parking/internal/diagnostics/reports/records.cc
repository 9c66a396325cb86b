// Starting and stopping the profiles of diagnostics.h, and the contention hook.
#include "parklot/parking/internal/diagnostics/reports/records.h"

#include <atomic>
#include <utility>

#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/diagnostics/hooks/holders.h"
#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/diagnostics/reports/pthread_blame.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/platform/internal/diagnostics/modules.h"
#include "parklot/platform/internal/diagnostics/pthread_watcher.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/stack.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot {
namespace internal {
namespace {

constinit ProfileRecords of_waiters;
constinit ProfileRecords of_holders;
constinit std::atomic<ContentionHook> user_hook = nullptr;

// The unwinder and the hook may take locks themselves, which must not be reported in turn.
template <typename Report>
void unless_nested(Report report) {
  const OwnRecord self;
  if (std::exchange(self->is_reporting_a_wait, true)) return;
  const KeepErrno keep;
  report();
  self->is_reporting_a_wait = false;
}

void record(ProfileRecords& records, Key lock, Nanos time, Nanos length) {
  records.locks.add(lock, records.stacks.add(capture_stack(), time), time, length);
}

void observe_wait(Key lock, Nanos start, Nanos end) {
  const Nanos waited = end - start;
  const Nanos counted = waited >= kSamplePeriod ? waited : sampled_length(start, end);
  const bool is_recorded = counted != 0 && of_waiters.is_running.load(kRelaxed);
  const ContentionHook hook = user_hook.load(kAcquire);
  if (!is_recorded && hook == nullptr) return;
  unless_nested([&] {
    if (is_recorded) record(of_waiters, lock, counted, waited);
    if (hook == nullptr) return;
    tsan::did_acquire(&user_hook);
    hook({lock.address(), kind_name(lock), std::chrono::nanoseconds(waited)});
  });
}

void observe_blame(Key lock, Nanos waited) {
  unless_nested([&] { record(of_holders, lock, waited, 0); });
}

// ---- Waits that the preload sees

Key key_of(PthreadLock lock) {
  return {lock.address,
          lock.kind == PthreadLock::kMutex ? KeyKind::kPthreadMutex : KeyKind::kPthreadRwLock};
}

// The start is zero for a wait that is to be left out, or that began before the profile.
void count_pthread_wait(PthreadWait& wait) {
  if (wait.start != 0 && !std::exchange(wait.is_counted, true)) {
    pthread_blame::add_waiter(wait.lock.address, wait.start);
  }
}

// Most waits end in a poll, and between two sample points. Those cost only this look at the clock.
void begin_pthread_wait(PthreadWait& wait) {
  constexpr Nanos kLongestPoll = 20'000;
  if (is_lookup_gate(wait.lock.address)) return;
  wait.start = steady_now();
  if (time_to_next_sample(wait.start) <= kLongestPoll || user_hook.load(kRelaxed) != nullptr) {
    count_pthread_wait(wait);
  }
}

void end_pthread_wait(const PthreadWait& wait, WaitEnd end) {
  if (!wait.is_counted) return;
  // A refused call counts as one that took no time.
  const Nanos now = end == WaitEnd::kRefused ? wait.start : steady_now();
  pthread_blame::remove_waiter(wait.lock.address, now, end == WaitEnd::kLocked);
  if (end != WaitEnd::kRefused) observe_wait(key_of(wait.lock), wait.start, now);
}

Nanos end_pthread_hold(PthreadLock lock) {
  return of_holders.is_running.load(kRelaxed) ? pthread_blame::collect(lock.address) : 0;
}

void charge_pthread_holder(PthreadLock lock, Nanos waited) { observe_blame(key_of(lock), waited); }

constexpr PthreadWatcher kPthreadWatcher = {begin_pthread_wait, count_pthread_wait,
                                            end_pthread_wait, end_pthread_hold,
                                            charge_pthread_holder};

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
      Observer expected = own;
      place.compare_exchange_strong(expected, nullptr);
    }
    if (is_wanted() == wanted) return;
  }
}

void update_pthread_watcher() {
  if (WatcherSlot* slot = find_watcher_slot()) {
    install(*slot, &kPthreadWatcher,
            [] { return of_waiters.is_running || of_holders.is_running || user_hook != nullptr; });
  }
}

void update_wait_observer() {
  auto& observers = hook_state().observers;
  do {
    observers.wants_every_wait = user_hook != nullptr;
  } while (observers.wants_every_wait != (user_hook != nullptr));
  install(observers.contention, &observe_wait,
          [] { return of_waiters.is_running || user_hook != nullptr; });
  update_pthread_watcher();
}

void update_blame_observer() {
  install(hook_state().observers.blame, &observe_blame,
          [] { return of_holders.is_running.load(); });
  update_pthread_watcher();
}

void start(ProfileRecords& records) {
  // The unwinder sets itself up on first use, which should not be inside a lock.
  capture_stack();
  records.stacks.zero();
  records.locks.zero();
  records.is_running = true;
}

}  // namespace

const ProfileRecords& waiter_records() noexcept { return of_waiters; }
const ProfileRecords& holder_records() noexcept { return of_holders; }

void stop_observing() noexcept {
  auto& observers = hook_state().observers;
  install(observers.contention, &observe_wait, [] { return false; });
  install(observers.blame, &observe_blame, [] { return false; });
  if (WatcherSlot* slot = find_watcher_slot())
    install(*slot, &kPthreadWatcher, [] { return false; });
}

}  // namespace internal

void start_contention_profile() noexcept {
  internal::start(internal::of_waiters);
  internal::update_wait_observer();
}

void stop_contention_profile() noexcept {
  internal::of_waiters.is_running = false;
  internal::update_wait_observer();
}

void start_holder_profile() noexcept {
  internal::blame::begin_afresh();
  internal::pthread_blame::begin_afresh();
  internal::start(internal::of_holders);
  internal::update_blame_observer();
}

void stop_holder_profile() noexcept {
  internal::of_holders.is_running = false;
  internal::update_blame_observer();
}

void set_contention_hook(ContentionHook hook) noexcept {
  internal::tsan::will_release(&internal::user_hook);
  internal::user_hook = hook;
  internal::update_wait_observer();
}

}  // namespace parklot
