// A value that can be reached only through its lock.
#ifndef PARKLOT_PRIMITIVES_GUARDED_H_
#define PARKLOT_PRIMITIVES_GUARDED_H_

#include <concepts>
#include <functional>
#include <memory>
#include <tuple>
#include <type_traits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/stop_token.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/guard.h"
#include "parklot/primitives/internal/guard/lock_all.h"
#include "parklot/primitives/mutex.h"

namespace parklot {

namespace internal {
struct GuardedAccess;
}  // namespace internal

// A `T` and the lock that protects it. guard.h describes the guards that it gives. Through a const
// Guarded, they lead to a const `T`.
//
//   parklot::Guarded<std::deque<Job>> jobs;
//   jobs.lock()->push_back(job);
//
//   auto queue = jobs.lock_when([](const std::deque<Job>& all) { return !all.empty(); });
//
// A member that not every `T` or `Lock` allows is a template, so that an explicit instantiation
// leaves it out.
template <typename T, typename Lock = Mutex>
class Guarded {
 public:
  // A template, so that the question is asked only when it is called. While the class around a
  // nested `T` is incomplete, Clang would answer it wrongly, and for good.
  template <std::default_initializable = T>
  constexpr Guarded() : value_() {}

  constexpr explicit Guarded(T value) : value_(std::move(value)) {}

  template <typename... Args>
  constexpr explicit Guarded(std::in_place_t /*tag*/, Args&&... args)
      : value_(std::forward<Args>(args)...) {}

  Guarded(const Guarded&) = delete;
  Guarded& operator=(const Guarded&) = delete;

  // ---- One step under the lock. A reference that `function` returns is no longer protected.

  // Returns `function(T&)`.
  template <typename Function>
  decltype(auto) with_lock(Function&& function) {
    const auto held = lock();
    return std::invoke(std::forward<Function>(function), value_);
  }

  template <typename Function>
  decltype(auto) with_lock(Function&& function) const {
    const auto held = lock();
    return std::invoke(std::forward<Function>(function), value_);
  }

  // Returns `function(const T&)`. It shares the lock if that can be shared.
  template <typename Function>
  decltype(auto) with_read(Function&& function) const {
    if constexpr (internal::SharedLockable<Lock>) {
      const auto held = read();
      return std::invoke(std::forward<Function>(function), value_);
    } else {
      return with_lock(std::forward<Function>(function));
    }
  }

  template <std::copy_constructible Copy = std::remove_cv_t<T>>
  [[nodiscard]] Copy copy() const {
    return with_read([](const T& value) -> Copy { return value; });
  }

  // Stores `value`, and returns the old one, which is therefore destroyed outside the lock.
  template <typename U = T, typename Old = std::remove_cv_t<T>>
  Old exchange(U&& value) {
    const auto held = lock();
    return std::exchange(value_, std::forward<U>(value));
  }

  // ---- Guards. The try forms return an empty one if they do not get the lock.

  Guard<T, Lock> lock() { return guard(acquire()); }
  Guard<const T, Lock> lock() const { return guard(acquire()); }

  Guard<T, Lock> try_lock() { return guard(lock_.try_lock()); }
  Guard<const T, Lock> try_lock() const { return guard(lock_.try_lock()); }

  template <internal::Duration Span>
  Guard<T, Lock> try_lock_for(const Span& timeout) {
    return guard(lock_.try_lock_for(timeout));
  }

  template <internal::Duration Span>
  Guard<const T, Lock> try_lock_for(const Span& timeout) const {
    return guard(lock_.try_lock_for(timeout));
  }

  template <internal::TimePoint Time>
  Guard<T, Lock> try_lock_until(const Time& deadline) {
    return guard(lock_.try_lock_until(deadline));
  }

  template <internal::TimePoint Time>
  Guard<const T, Lock> try_lock_until(const Time& deadline) const {
    return guard(lock_.try_lock_until(deadline));
  }

  // ---- Over a Mutex. These are Mutex::lock_when and its relatives, but `condition` may take the
  // value, as a `const T&`. After a timeout or a stop they return an empty guard.

  template <typename Condition>
  Guard<T, Lock> lock_when(Condition&& condition) {
    return guard(acquire_when(condition));
  }

  template <typename Condition>
  Guard<const T, Lock> lock_when(Condition&& condition) const {
    return guard(acquire_when(condition));
  }

  template <typename Condition>
  Guard<T, Lock> lock_when(Condition&& condition, const internal::StopToken& stop) {
    return guard(lock_.lock_when(internal::about(value_, condition), stop));
  }

  template <typename Condition>
  Guard<const T, Lock> lock_when(Condition&& condition, const internal::StopToken& stop) const {
    return guard(lock_.lock_when(internal::about(value_, condition), stop));
  }

  template <typename Condition, internal::Duration Span>
  Guard<T, Lock> lock_when_for(Condition&& condition, const Span& timeout,
                               const internal::StopToken& stop = {}) {
    return guard(lock_.lock_when_for(internal::about(value_, condition), timeout, stop));
  }

  template <typename Condition, internal::Duration Span>
  Guard<const T, Lock> lock_when_for(Condition&& condition, const Span& timeout,
                                     const internal::StopToken& stop = {}) const {
    return guard(lock_.lock_when_for(internal::about(value_, condition), timeout, stop));
  }

  template <typename Condition, internal::TimePoint Time>
  Guard<T, Lock> lock_when_until(Condition&& condition, const Time& deadline,
                                 const internal::StopToken& stop = {}) {
    return guard(lock_.lock_when_until(internal::about(value_, condition), deadline, stop));
  }

  template <typename Condition, internal::TimePoint Time>
  Guard<const T, Lock> lock_when_until(Condition&& condition, const Time& deadline,
                                       const internal::StopToken& stop = {}) const {
    return guard(lock_.lock_when_until(internal::about(value_, condition), deadline, stop));
  }

  // ---- Over a reader-writer lock such as RwLock. To write is to lock.

  Guard<T, Lock> write() { return lock(); }
  Guard<T, Lock> try_write() { return try_lock(); }

  template <internal::Duration Span>
  Guard<T, Lock> try_write_for(const Span& timeout) {
    return try_lock_for(timeout);
  }

  template <internal::TimePoint Time>
  Guard<T, Lock> try_write_until(const Time& deadline) {
    return try_lock_until(deadline);
  }

  template <internal::SharedLockable = Lock>
  ReadGuard<T, Lock> read() const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    lock_.lock_shared();
    return read_guard(true);
  }

  template <internal::SharedLockable = Lock>
  ReadGuard<T, Lock> try_read() const {
    return read_guard(lock_.try_lock_shared());
  }

  template <internal::Duration Span>
  ReadGuard<T, Lock> try_read_for(const Span& timeout) const {
    return read_guard(lock_.try_lock_shared_for(timeout));
  }

  template <internal::TimePoint Time>
  ReadGuard<T, Lock> try_read_until(const Time& deadline) const {
    return read_guard(lock_.try_lock_shared_until(deadline));
  }

  // For a thread that may be reading already: see RwLock::lock_shared_recursive. If the new guard
  // unlocks and locks again, that is an ordinary read.
  template <internal::SharedLockable = Lock>
  ReadGuard<T, Lock> read_recursive() const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    lock_.lock_shared_recursive();
    return read_guard(true);
  }

  template <internal::UpgradeLockable = Lock>
  UpgradableGuard<T, Lock> upgradable_read() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    lock_.lock_upgrade();
    return upgradable_guard(true);
  }

  template <internal::UpgradeLockable = Lock>
  UpgradableGuard<T, Lock> try_upgradable_read() {
    return upgradable_guard(lock_.try_lock_upgrade());
  }

  template <internal::Duration Span>
  UpgradableGuard<T, Lock> try_upgradable_read_for(const Span& timeout) {
    return upgradable_guard(lock_.try_lock_upgrade_for(timeout));
  }

  template <internal::TimePoint Time>
  UpgradableGuard<T, Lock> try_upgradable_read_until(const Time& deadline) {
    return upgradable_guard(lock_.try_lock_upgrade_until(deadline));
  }

  // ---- The lock's own assertions.

  template <typename = void>
  void assert_held() const noexcept {
    lock_.assert_held();
  }

  template <internal::SharedLockable = Lock>
  void assert_read_held() const noexcept {
    lock_.assert_read_held();
  }

 private:
  friend struct internal::GuardedAccess;

  bool acquire() const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    lock_.lock();
    return true;
  }

  template <typename Condition>
  bool acquire_when(Condition& condition) const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    static_assert(std::is_base_of_v<Mutex, Lock>,
                  "lock_when needs a Guarded whose lock is a Mutex; use a CondvarAny otherwise");
    lock_.lock_when(internal::about(value_, condition));
    return true;
  }

  Guard<T, Lock> guard(bool is_locked) noexcept {
    return internal::GuardAccess::make<Guard<T, Lock>>(lock_, value_, is_locked);
  }

  Guard<const T, Lock> guard(bool is_locked) const noexcept {
    return internal::GuardAccess::make<Guard<const T, Lock>>(lock_, value_, is_locked);
  }

  template <typename = void>
  ReadGuard<T, Lock> read_guard(bool is_locked) const noexcept {
    return internal::GuardAccess::make<ReadGuard<T, Lock>>(lock_, value_, is_locked);
  }

  template <typename = void>
  UpgradableGuard<T, Lock> upgradable_guard(bool is_locked) noexcept {
    return internal::GuardAccess::make<UpgradableGuard<T, Lock>>(lock_, value_, is_locked);
  }

  T value_;
  mutable Lock lock_;
};

namespace internal {

// For those that take a Guarded's lock in a way of their own.
struct GuardedAccess {
  template <typename T, typename Lock>
  static Lock& lock_of(const Guarded<T, Lock>& guarded) noexcept {
    return guarded.lock_;
  }

  template <bool Shared, typename Target>
  static auto adopt(Target& guarded, bool is_locked) noexcept {
    if constexpr (Shared) {
      return guarded.read_guard(is_locked);
    } else {
      return guarded.guard(is_locked);
    }
  }
};

template <typename Target>
concept GuardedValue = requires(Target& target) { GuardedAccess::lock_of(target); };

}  // namespace internal

// Locks several Guardeds exclusively, and returns a tuple of their guards. It cannot deadlock with
// a thread that takes the same locks in another order, whether through this function or one by one.
// No Guarded may be given twice.
//
//   auto [payer, payee] = parklot::lock_together(accounts[from], accounts[to]);
template <internal::GuardedValue First, internal::GuardedValue... Others>
[[nodiscard]] auto lock_together(First& first, Others&... others) {
  using Access = internal::GuardedAccess;
  internal::lock_all(Access::lock_of(first), Access::lock_of(others)...);
  return std::make_tuple(Access::adopt<false>(first, true), Access::adopt<false>(others, true)...);
}

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_GUARDED_H_
