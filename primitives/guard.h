// The guards through which the value of a Guarded (guarded.h) is reached.
//
// A guard keeps the lock until it ends. It is empty, and false, after a failed try, a move or
// reset(). A reference that comes from it must not outlive it:
//
//   for (Job& job : jobs.lock()) ...     // Right: the guard lasts for the loop.
//   for (Job& job : *jobs.lock()) ...    // Wrong: it ends before the loop begins. Clang warns.
//
// Every guard has these members. T is const in a ReadGuard and an UpgradableGuard.
//
//   T& operator*(), T* operator->()
//   bool owns_lock(), explicit operator bool()
//   Lock* mutex()              Null if the guard is empty.
//   void reset()               Unlocks early.
//   begin(), end()             Those of the value, if it has them.
//   unlocked(f)                Unlocks, calls `f()`, locks again, also if `f` throws, and returns
//                              what `f` returned. The guard is empty meanwhile.
//   std::move(guard).map(f)    A guard of the same kind for a part of the value. `f(T&)` returns a
//                              reference to the part, or is a pointer to a member. The part must
//                              still exist whenever the new guard has unlocked and locked again.
//
// A Condvar can wait on a Guard whose lock is a Mutex, and a CondvarAny on any guard.
#ifndef PARKLOT_PRIMITIVES_GUARD_H_
#define PARKLOT_PRIMITIVES_GUARD_H_

#include <functional>
#include <memory>
#include <type_traits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/hold_mode.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/stop_token.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/internal/guard/guard_base.h"

namespace parklot {

template <typename T, typename Lock>
class UpgradableGuard;

// Holds the lock exclusively, or with `Shared` as a reader.
template <typename T, typename Lock, bool Shared = false>
class [[nodiscard]] Guard
    : public internal::GuardBase<
          T, Lock, Shared ? internal::HoldMode::kShared : internal::HoldMode::kExclusive> {
 public:
  constexpr Guard() noexcept = default;

  template <typename Function>
  auto map(Function&& narrow_to) && {
    auto& part = this->part_of(narrow_to);
    return this->template become<Guard<std::remove_reference_t<decltype(part)>, Lock, Shared>>(
        part);
  }

  // ---- Over a Mutex. These are Mutex::await and its relatives, but `condition` may take the
  // value, as a `const T&`.

  template <typename Condition>
  void await(Condition&& condition) const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    this->held().await(internal::about(**this, condition));
  }

  template <typename Condition>
  bool await(Condition&& condition, const internal::StopToken& stop) const {
    return await_until(condition, Deadline::never(), stop);
  }

  template <typename Condition, internal::Duration Span>
  bool await_for(Condition&& condition, const Span& timeout,
                 const internal::StopToken& stop = {}) const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return this->held().await_for(internal::about(**this, condition), timeout, stop);
  }

  template <typename Condition, internal::TimePoint Time>
  bool await_until(Condition&& condition, const Time& deadline,
                   const internal::StopToken& stop = {}) const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return this->held().await_until(internal::about(**this, condition), deadline, stop);
  }

  // ---- For a writer of an RwLock. No other writer gets in between.

  template <internal::UpgradeLockable = Lock>
    requires(!Shared)
  Guard<const T, Lock, true> downgrade() && noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    this->held().unlock_and_lock_shared();
    return this->template become<Guard<const T, Lock, true>>(**this);
  }

  template <internal::UpgradeLockable = Lock>
    requires(!Shared)
  UpgradableGuard<T, Lock> downgrade_to_upgradable() && noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    this->held().unlock_and_lock_upgrade();
    return this->template become<UpgradableGuard<T, Lock>>(**this);
  }

 private:
  friend struct internal::GuardAccess;

  Guard(Lock& lock, T& value, bool locked) noexcept : Guard::GuardBase(lock, value, locked) {}
};

// A guard that shares its lock with other readers.
template <typename T, typename Lock>
using ReadGuard = Guard<const T, Lock, true>;

// Reads beside other readers, but keeps writers and other upgraders out. So what it has seen is
// still true once it has become a writer.
template <typename T, typename Lock>
class [[nodiscard]] UpgradableGuard
    : public internal::GuardBase<const T, Lock, internal::HoldMode::kUpgrade> {
 public:
  constexpr UpgradableGuard() noexcept = default;

  // The part stays const after an upgrade.
  template <typename Function>
  auto map(Function&& narrow_to) && {
    auto& part = this->part_of(narrow_to);
    return this->template become<UpgradableGuard<std::remove_reference_t<decltype(part)>, Lock>>(
        part);
  }

  // Stops new readers, and waits for those inside.
  Guard<T, Lock> upgrade() && noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    this->held().unlock_upgrade_and_lock();
    return upgraded(true);
  }

  // If one of these fails, the result is empty and this guard is unchanged. Otherwise this guard is
  // empty.
  Guard<T, Lock> try_upgrade() noexcept {
    return upgraded(this->held().try_unlock_upgrade_and_lock());
  }

  template <internal::Duration Span>
  Guard<T, Lock> try_upgrade_for(const Span& timeout) noexcept {
    return upgraded(this->held().try_unlock_upgrade_and_lock_for(timeout));
  }

  template <internal::TimePoint Time>
  Guard<T, Lock> try_upgrade_until(const Time& deadline) noexcept {
    return upgraded(this->held().try_unlock_upgrade_and_lock_until(deadline));
  }

  // Lets another upgrader in.
  ReadGuard<T, Lock> downgrade() && noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    this->held().unlock_upgrade_and_lock_shared();
    return this->template become<ReadGuard<T, Lock>>(**this);
  }

 private:
  friend struct internal::GuardAccess;

  UpgradableGuard(Lock& lock, T& value, bool locked) noexcept
      : UpgradableGuard::GuardBase(lock, value, locked) {}

  Guard<T, Lock> upgraded(bool has_succeeded) noexcept {
    if (!has_succeeded) return {};
    // The constructor was given a T&.
    return this->template become<Guard<T, Lock>>(const_cast<T&>(**this));
  }
};

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_GUARD_H_
