// How the preload takes and frees a mutex or a read-write lock.
//
// A thread that finds a lock held tries it again whenever it looks free, for as long as waiting.h
// allows. If that does not get it, the thread makes the call that the program asked for. A try is a
// call of glibc's try function, or the same steps inline (plain_lock.h), and only glibc sleeps or
// unlocks. The program thus sees what it would on glibc if the thread had come a little later.
//
// A `Lock` below is a view of a pthread object, in one mode. It has:
//
//   PthreadLock name()
//   bool kIsReader
//   bool may_poll()        Whether its try function does the same as its lock function, if it can.
//   bool looks_held()      Whether a lock would have to wait. It is a hint, read from the object.
//   bool try_lock()
//   bool is_last_hold()    Whether the unlock that the thread is about to make lets a waiter in.
#ifndef PARKLOT_TOOLS_PRELOAD_LOCKS_H_
#define PARKLOT_TOOLS_PRELOAD_LOCKS_H_

#include <cerrno>
#include <cstdint>
#include <ctime>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/pthread_watcher.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/next.h"
#include "parklot/tools/preload/open_holds.h"
#include "parklot/tools/preload/waiting.h"
#include "parklot/tools/preload/watched_wait.h"

// Begins the definition of one of glibc's functions. It is weak so that a sanitizer's runtime keeps
// its own, if both are linked into a program.
#define PARKLOT_STAND_IN [[gnu::weak]] PARKLOT_INTERNAL_API

namespace parklot::internal::preload {

// How long a call may wait before it goes to glibc.
enum class Polls : std::uint8_t { kNever, kBriefly, kWithNaps };

// False for a time that glibc must judge: an invalid one, or one in its clock's first second, which
// programs pass for no wait at all. Null means never.
inline bool allows_polling(const timespec* time, clockid_t clock = CLOCK_REALTIME) {
  return (clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC) &&
         (time == nullptr ||
          (time->tv_sec > 0 && time->tv_nsec >= 0 && time->tv_nsec < 1'000'000'000));
}

// For a call with a deadline, which a nap could outlast.
inline Polls polls_until(const timespec* time, clockid_t clock = CLOCK_REALTIME) {
  return allows_polling(time, clock) ? Polls::kBriefly : Polls::kNever;
}

template <typename Lock>
bool poll_for(Lock lock, bool may_nap) {
  return poll_for_lock(lock.name().address, {.may_nap = may_nap, .is_reader = Lock::kIsReader},
                       [lock] { return !lock.looks_held() && lock.try_lock(); });
}

// C11's functions have codes of their own, of which `timed_out` is one.
template <typename Lock, typename Call>
PARKLOT_INTERNAL_NOINLINE int wait_for(Lock lock, Polls polls, Call call, int timed_out,
                                       const void* caller) {
  WatchedWait wait(lock.name(), caller);
  int result = 0;
  if (polls == Polls::kNever ||
      !wait.during([&] { return poll_for(lock, polls == Polls::kWithNaps); })) {
    wait.before_sleep();
    result = call();
    if (polls == Polls::kWithNaps) policy.note_end_of_sleep();
  }
  const WaitEnd failure = result == timed_out ? WaitEnd::kTimedOut : WaitEnd::kRefused;
  wait.end(result == 0 || result == EOWNERDEAD ? WaitEnd::kLocked : failure);
  return result;
}

// `caller` is the return address of the program's call, if a profile is running.
template <typename Lock, typename Call>
PARKLOT_INTERNAL_ALWAYS_INLINE int take(Lock lock, Call call, Polls polls, int timed_out,
                                        const void* caller) {
  if (is_next_to_glibc.load(kRelaxed) && polls != Polls::kNever && lock.may_poll()) [[likely]] {
    note_section(lock.name().address);
    return lock.try_lock() ? 0 : wait_for(lock, polls, call, timed_out, caller);
  }
  return caller != nullptr && lock.looks_held()
             ? wait_for(lock, Polls::kNever, call, timed_out, caller)
             : call();
}

// Out of line, since looking at its own frame slows a function down. An optimised build jumps here,
// so that the frame is still that of the program's call.
template <typename Lock, typename Call>
PARKLOT_INTERNAL_NOINLINE int take_watched(Lock lock, Call call, Polls polls, int timed_out) {
  open_holds.open(lock.name().address);
  return take(lock, call, polls, timed_out, __builtin_return_address(0));
}

// `call` makes the program's own call.
template <typename Lock, typename Call>
PARKLOT_INTERNAL_ALWAYS_INLINE int acquire(Lock lock, Call call, Polls polls = Polls::kWithNaps,
                                           int timed_out = ETIMEDOUT) {
  if (watcher.load(kRelaxed) != nullptr) [[unlikely]] {
    return take_watched(lock, call, polls, timed_out);
  }
  return take(lock, call, polls, timed_out, nullptr);
}

// `is_final` is false for a condition wait, which takes the lock again unseen.
template <typename Lock, typename Call>
PARKLOT_INTERNAL_NOINLINE int release_watched(Lock lock, Call call, const PthreadWatcher& profile,
                                              const void* caller, bool is_final) {
  const CallSite* taken = is_final ? open_holds.close(lock.name().address) : nullptr;
  const PthreadCharge charge =
      lock.is_last_hold() ? profile.end_hold(lock.name()) : PthreadCharge();
  const int result = call();
  if (charge.time != 0 && result == 0) {
    profile.charge(lock.name(), charge, caller, taken != nullptr ? *taken : CallSite());
  }
  return result;
}

template <typename Lock, typename Call>
PARKLOT_INTERNAL_ALWAYS_INLINE int release(Lock lock, Call call, bool is_final = true) {
  const PthreadWatcher* const profile = watcher.load(kAcquire);
  const void* const address = lock.name().address;
  if (profile == nullptr || (is_final && !profile->accounts->may_have_any(address) &&
                             open_holds.close_if_latest(address))) {
    return call();
  }
  return release_watched(lock, call, *profile, __builtin_return_address(0), is_final);
}

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_LOCKS_H_
