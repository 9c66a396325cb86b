// What a lock tells those who watch it: ThreadSanitizer, the checked build and the profiles.
// In an ordinary build nothing here is on a fast path.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_EVENTS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_EVENTS_H_

#include <atomic>

#include "parklot/parking/internal/diagnostics/hooks/hold_mode.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/tsan.h"

#ifdef PARKLOT_CHECKED
#include "parklot/parking/internal/diagnostics/hooks/lock_order.h"
#endif

namespace parklot::internal {

// These four are in holders.cc, and only in the checked build.
PARKLOT_INTERNAL_API void add_hold(Key lock, HoldMode mode) noexcept;
PARKLOT_INTERNAL_API void remove_hold(Key lock, HoldMode mode) noexcept;
PARKLOT_INTERNAL_API void set_wanted(Key lock) noexcept;
// False only if the thread is known not to hold the lock, in any mode.
PARKLOT_INTERNAL_API bool may_have_hold(Key lock) noexcept;

// Code that forgot to record an unlock would cause false reports. So every file that includes a
// lock refers to a name which only a library of its own kind defines, and a mixture does not link.
#ifdef PARKLOT_CHECKED
#define PARKLOT_INTERNAL_BUILD_KIND parklot_code_has_PARKLOT_CHECKED_but_the_library_does_not
#else
#define PARKLOT_INTERNAL_BUILD_KIND parklot_library_has_PARKLOT_CHECKED_but_this_code_does_not
#endif
extern "C" PARKLOT_INTERNAL_API void PARKLOT_INTERNAL_BUILD_KIND();
PARKLOT_INTERNAL_KEEP static void (*const kBuildKind)() = &PARKLOT_INTERNAL_BUILD_KIND;

}  // namespace parklot::internal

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

// Names the lock that the thread's parks are for. An empty key means none.
inline void want([[maybe_unused]] Key lock) noexcept {
#ifdef PARKLOT_CHECKED
  set_wanted(lock);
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

}  // namespace parklot::internal::events

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_LOCK_EVENTS_H_
