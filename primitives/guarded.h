// A value that can be reached only through its lock.
#ifndef PARKLOT_PRIMITIVES_GUARDED_H_
#define PARKLOT_PRIMITIVES_GUARDED_H_

#include <concepts>
#include <memory>
#include <type_traits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/mutex.h"

namespace parklot {

template <typename T, typename Lock>
class Guarded;

namespace internal {

template <typename Lock>
concept SharedLockable = requires(Lock& lock) { lock.lock_shared(); };

}  // namespace internal

// Access to the value of a Guarded, which stays locked until the guard ends. A guard is empty, and
// false, after a failed try, a move or reset(). A Condvar can wait on it if `Lock` is Mutex, and a
// CondvarAny otherwise.
template <typename T, typename Lock, bool Shared = false>
class [[nodiscard]] Guard {
 public:
  constexpr Guard() noexcept = default;

  Guard(Guard&& other) noexcept
      : lock_(std::exchange(other.lock_, nullptr)), value_(other.value_) {}

  Guard& operator=(Guard&& other) noexcept {
    if (this != &other) {
      reset();
      lock_ = std::exchange(other.lock_, nullptr);
      value_ = other.value_;
    }
    return *this;
  }

  ~Guard() { reset(); }

  // Unlocks early.
  void reset() noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    if (lock_ == nullptr) return;
    if constexpr (Shared) {
      std::exchange(lock_, nullptr)->unlock_shared();
    } else {
      std::exchange(lock_, nullptr)->unlock();
    }
  }

  T& operator*() const noexcept { return *operator->(); }

  T* operator->() const noexcept {
    if (internal::kDebug && lock_ == nullptr) internal::fatal("access through an empty Guard");
    return value_;
  }

  explicit operator bool() const noexcept { return owns_lock(); }
  [[nodiscard]] bool owns_lock() const noexcept { return lock_ != nullptr; }
  [[nodiscard]] Lock* mutex() const noexcept { return lock_; }

 private:
  template <typename, typename>
  friend class Guarded;
  friend class CondvarAny;
  PARKLOT_INTERNAL_HIDDEN static constexpr bool kShared = Shared;

  Guard(Lock& lock, T& value, bool locked) noexcept
      : lock_(locked ? &lock : nullptr), value_(std::addressof(value)) {}

  Lock* lock_ = nullptr;
  T* value_ = nullptr;
};

// A guard that shares its lock with other readers. It must end on the thread that made it.
template <typename T, typename Lock>
using ReadGuard = Guard<const T, Lock, true>;

// A `T` and the lock that protects it. Through a const Guarded, the guards give a const `T`.
//
//   parklot::Guarded<std::deque<Job>> jobs;
//   jobs.lock()->push_back(job);
//
//   auto queue = jobs.lock();
//   not_empty.wait(queue, [&] { return !queue->empty(); });
template <typename T, typename Lock = Mutex>
class Guarded {
 public:
  constexpr Guarded()
    requires std::default_initializable<T>
      : value_() {}

  constexpr explicit Guarded(T value) : value_(std::move(value)) {}

  template <typename... Args>
  constexpr explicit Guarded(std::in_place_t /*tag*/, Args&&... args)
      : value_(std::forward<Args>(args)...) {}

  Guarded(const Guarded&) = delete;
  Guarded& operator=(const Guarded&) = delete;

  Guard<T, Lock> lock() { return {lock_, value_, acquire()}; }
  Guard<const T, Lock> lock() const { return {lock_, value_, acquire()}; }

  // The try forms return an empty guard if they do not get the lock.
  Guard<T, Lock> try_lock() { return {lock_, value_, lock_.try_lock()}; }
  Guard<const T, Lock> try_lock() const { return {lock_, value_, lock_.try_lock()}; }

  template <internal::Duration Span>
  Guard<T, Lock> try_lock_for(const Span& timeout) {
    return {lock_, value_, lock_.try_lock_for(timeout)};
  }

  template <internal::Duration Span>
  Guard<const T, Lock> try_lock_for(const Span& timeout) const {
    return {lock_, value_, lock_.try_lock_for(timeout)};
  }

  template <internal::TimePoint Time>
  Guard<T, Lock> try_lock_until(const Time& deadline) {
    return {lock_, value_, lock_.try_lock_until(deadline)};
  }

  template <internal::TimePoint Time>
  Guard<const T, Lock> try_lock_until(const Time& deadline) const {
    return {lock_, value_, lock_.try_lock_until(deadline)};
  }

  // Over a reader-writer lock such as RwLock: write() is lock(), and read() shares.

  Guard<T, Lock> write() { return lock(); }
  Guard<T, Lock> try_write() { return try_lock(); }

  // These two are templates so that an explicit instantiation over a plain mutex leaves them out.
  template <internal::SharedLockable = Lock>
  ReadGuard<T, Lock> read() const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    lock_.lock_shared();
    return {lock_, value_, true};
  }

  template <internal::SharedLockable = Lock>
  ReadGuard<T, Lock> try_read() const {
    return {lock_, value_, lock_.try_lock_shared()};
  }

  template <internal::Duration Span>
  ReadGuard<T, Lock> try_read_for(const Span& timeout) const {
    return {lock_, value_, lock_.try_lock_shared_for(timeout)};
  }

  template <internal::TimePoint Time>
  ReadGuard<T, Lock> try_read_until(const Time& deadline) const {
    return {lock_, value_, lock_.try_lock_shared_until(deadline)};
  }

 private:
  bool acquire() const PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    lock_.lock();
    return true;
  }

  T value_;
  mutable Lock lock_;
};

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_GUARDED_H_
