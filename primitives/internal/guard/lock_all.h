// Taking several locks at once, without deadlock and without starving.
//
// Like std::lock, it waits for one lock while it holds nothing, and only tries the others. If a try
// fails it lets go, and begins the next round with that lock. That cannot deadlock, but it can go
// on for ever, since a busy lock is hardly ever free for a try.
//
// So after some rounds, every second one is "patient". It takes the locks in the order of their
// addresses, and waits for each. Patient rounds cannot deadlock with each other. They can with a
// thread that takes the locks one by one in another order, so those waits have a timeout, which
// doubles each time that it runs out. A lock that has no timed form, such as std::mutex, can only
// be tried, so a thread that needs a busy one of those may still starve.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_GUARD_LOCK_ALL_H_
#define PARKLOT_PRIMITIVES_INTERNAL_GUARD_LOCK_ALL_H_

#include <array>
#include <chrono>
#include <memory>
#include <span>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/thread_annotations.h"

namespace parklot::internal {

struct AnyLock {
  void* address;
  void (*lock)(void*);
  // Only tries, unless the lock `is_timed`.
  bool (*try_lock_for)(void*, std::chrono::microseconds);
  void (*unlock)(void*);
  bool is_timed;
};

template <typename Lock>
concept TimedLockable = requires(Lock& lock) { lock.try_lock_for(std::chrono::microseconds()); };

template <typename Lock>
struct AnyLockOf {
  static void lock(void* address) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    static_cast<Lock*>(address)->lock();
  }

  static bool try_lock_for(void* address, [[maybe_unused]] std::chrono::microseconds timeout)
      PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    Lock& self = *static_cast<Lock*>(address);
    if constexpr (TimedLockable<Lock>) {
      if (timeout.count() != 0) return self.try_lock_for(timeout);
    }
    return self.try_lock();
  }

  static void unlock(void* address) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    static_cast<Lock*>(address)->unlock();
  }
};

// Reorders `locks`. If one of them throws, none is left locked.
PARKLOT_INTERNAL_API void lock_all_of(std::span<AnyLock> locks);

template <typename... Locks>
void lock_all(Locks&... locks) {
  std::array<AnyLock, sizeof...(Locks)> all = {
      AnyLock{std::addressof(locks), AnyLockOf<Locks>::lock, AnyLockOf<Locks>::try_lock_for,
              AnyLockOf<Locks>::unlock, TimedLockable<Locks>}...};
  lock_all_of(all);
}

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_GUARD_LOCK_ALL_H_
