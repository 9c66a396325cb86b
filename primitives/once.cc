#include "parklot/primitives/once.h"

#include <cstdint>
#include <optional>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/diagnostics/hooks/contention.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"
#include "parklot/primitives/internal/once/runs.h"

namespace parklot {

using internal::kAcqRel;
using internal::kAcquire;
using internal::kRelaxed;
using internal::kRelease;
using internal::once_runs;

bool Once::has_runner(std::uint8_t state) const noexcept {
  if ((state & kRunning) == 0) return false;
  const auto& runs = once_runs();
  return std::uint32_t{state} >> kStampShift == runs.stamp() ||
         runs.has_surviving_runner(this, internal::thread_pointer());
}

bool Once::try_to_begin(std::uint8_t state, Attempt& attempt) const noexcept {
  static_assert(internal::OnceRuns::kStamps << kStampShift == 256);
  auto& runs = once_runs();
  attempt.running = static_cast<std::uint8_t>(runs.stamp() << kStampShift | kRunning);
  attempt.thread = internal::thread_pointer();
  attempt.entry = runs.add(this, attempt.thread);
  const auto running = static_cast<std::uint8_t>(attempt.running | (state & kParked));
  // Acquire: pairs with the release in finish(). Release: a child that is forked at this moment
  // must not find the Once running and the run unlisted.
  if (state_.compare_exchange_strong(state, running, kAcqRel, kRelaxed)) return true;
  runs.remove(attempt.entry, attempt.thread);
  return false;
}

bool Once::begin_or_wait(Attempt* attempt) const noexcept {
  const bool wants_to_run = attempt != nullptr;
  const Key key(this, internal::KeyKind::kOnce);
  std::optional<internal::events::Contention> contention;
  for (;;) {
    // Acquire: pairs with the release in finish(), so we see a completed call, or what one that
    // threw left behind.
    std::uint8_t state = state_.load(kAcquire);
    if (internal::tsan::did_acquire(&state_, state == kDone)) return false;
    if (wants_to_run && !has_runner(state)) {
      if (!try_to_begin(state, *attempt)) continue;
      internal::tsan::did_acquire(&state_);
      internal::events::hold(key);
      return true;
    }
    // A wait() may begin long before any call does, and is idle time.
    if (wants_to_run && !contention.has_value()) contention.emplace(key);
    internal::events::want(key);
    // A finish() that comes after this finds the bit, and then waits for the queue's lock.
    const auto mark = [&] {
      return state_.compare_exchange_strong(state, state | kParked, kRelaxed, kRelaxed);
    };
    park(key, mark, {.token = wants_to_run ? 0 : internal::blame::kIdleToken});
    internal::events::want(Key());
  }
}

void Once::finish(const Attempt& attempt) noexcept {
  const Key key(this, internal::KeyKind::kOnce);
  internal::events::let_go(key);
  internal::tsan::will_release(&state_);
  std::uint8_t state = attempt.running;
  // Release, in both branches: pairs with the acquires of later callers.
  if (attempt.has_completed) {
    state = state_.exchange(kDone, kRelease);
  } else {
    // If the function has forked, the child may have begun another run, which we must leave alone.
    while ((state & ~kParked) == attempt.running &&
           !state_.compare_exchange_weak(state, 0, kRelease, kRelaxed)) {
    }
  }
  once_runs().remove(attempt.entry, attempt.thread);
  // After a throw everyone wakes too: one caller begins the next run, and the rest park again.
  if ((state & kParked) != 0) unpark_all(key);
}

}  // namespace parklot
