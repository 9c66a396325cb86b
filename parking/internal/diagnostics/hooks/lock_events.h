// What a lock tells those who watch it: ThreadSanitizer, the checked build and the profiles.
// In an ordinary build nothing here is on a fast path.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_EVENTS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_EVENTS_H_

#include <atomic>

#include "parklot/parking/internal/diagnostics/hooks/holders.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_order.h"
#include "parklot/parking/internal/lot/process_state.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/tsan.h"

namespace parklot::internal::events {

// For the checked build alone.
inline void hold([[maybe_unused]] Key lock, [[maybe_unused]] HoldMode mode = {}) noexcept {
#ifdef PARKLOT_CHECKED
  add_hold(lock, mode);
#endif
}

inline void check_order([[maybe_unused]] Key lock) noexcept {
#ifdef PARKLOT_CHECKED
  lock_order::check(lock);
#endif
}

inline void let_go([[maybe_unused]] Key lock, [[maybe_unused]] HoldMode mode = {}) noexcept {
#ifdef PARKLOT_CHECKED
  remove_hold(lock, mode);
#endif
}

// Ends the program with `message` unless the lock `is_held`, by this thread as far as is known.
inline void assert_held([[maybe_unused]] Key lock, bool is_held, const char* message) noexcept {
#ifdef PARKLOT_CHECKED
  is_held = is_held && may_have_hold(lock);
#endif
  if (!is_held) fatal(message);
}

inline void* tsan_name(Key lock) noexcept { return const_cast<void*>(lock.address()); }

constexpr tsan::Mode tsan_mode(HoldMode mode) noexcept {
  if (mode == HoldMode::kUpgrade) return tsan::kUpgrade;
  return mode == HoldMode::kExclusive ? tsan::kExclusive : tsan::kShared;
}

// Only for a wait that has no deadline.
inline void before_lock(Key lock, HoldMode mode = {}) noexcept {
  check_order(lock);
  tsan::before_lock(tsan_name(lock), tsan_mode(mode));
}

inline void after_lock(Key lock, HoldMode mode = {}) noexcept {
  tsan::after_lock(tsan_name(lock), tsan_mode(mode));
  hold(lock, mode);
}

inline bool after_try_lock(Key lock, bool locked, HoldMode mode = {}) noexcept {
  if (locked) hold(lock, mode);
  return tsan::after_try_lock(tsan_name(lock), locked, tsan_mode(mode));
}

inline void before_unlock(Key lock, HoldMode mode = {}) noexcept {
  let_go(lock, mode);
  tsan::before_unlock(tsan_name(lock), tsan_mode(mode));
}

// Ends every unlock. It costs no instruction, but keeps a wake from being compiled as a tail call,
// which would take the function that held the lock off the stack that the holder profile sees.
inline void after_unlock() noexcept { std::atomic_signal_fence(std::memory_order_seq_cst); }

// Spans the spinning and parking of one wait for a lock.
class PARKLOT_INTERNAL_API Contention {
 public:
  explicit Contention(Key lock) noexcept
      : lock_(lock), start_(observer() == nullptr ? 0 : steady_now()) {
    want(lock);
  }
  Contention(const Contention&) = delete;
  Contention& operator=(const Contention&) = delete;

  ~Contention() {
    want(Key());
    if (start_ != 0) report(lock_, start_);
  }

  // Names the lock that the thread's parks are for, without counting the time.
  static void want([[maybe_unused]] Key lock) noexcept {
#ifdef PARKLOT_CHECKED
    OwnRecord()->holder.wanted = lock;
#endif
  }

 private:
  static ContentionObserver observer() noexcept {
    // Acquire: pairs with the release that installs it.
    return process_state().observers.contention.load(kAcquire);
  }

  static void report(Key lock, Nanos start) noexcept;

  Key lock_;
  Nanos start_;
};

}  // namespace parklot::internal::events

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_EVENTS_H_
