// The standard's spellings, so that migrating is replacing `std::` with `parklot::`. The standard's
// guards and algorithms (std::lock_guard, std::unique_lock, std::scoped_lock, std::lock) work on
// them unchanged. As in the standard, no two of these names are the same type.
//
// Where a name is a class of its own, it declares the standard's members again, in the standard's
// form. A program can then take their addresses and give their template arguments, and an exception
// from a clock reaches the caller.
#ifndef PARKLOT_PRIMITIVES_STD_H_
#define PARKLOT_PRIMITIVES_STD_H_

#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <mutex>
#include <shared_mutex>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/tsan.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/barrier.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/internal/condvar/throwing_clock.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/primitives/semaphore.h"

namespace parklot {

using mutex = Mutex;
class PARKLOT_CAPABILITY("mutex") timed_mutex : public Mutex {
 public:
  void lock() noexcept PARKLOT_ACQUIRE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { Mutex::lock(); }
  [[nodiscard]] bool try_lock() noexcept
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return Mutex::try_lock();
  }
  void unlock() noexcept PARKLOT_RELEASE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { Mutex::unlock(); }

  using Mutex::try_lock_for;
  template <typename Rep, typename Period>
  [[nodiscard]] bool try_lock_for(const std::chrono::duration<Rep, Period>& timeout) noexcept
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return Mutex::try_lock_for(timeout);
  }

  using Mutex::try_lock_until;
  template <typename Clock, typename Span>
  [[nodiscard]] bool try_lock_until(const std::chrono::time_point<Clock, Span>& time)
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return internal::wait_or_rethrow(
        time, [this](const Deadline& deadline)
                  PARKLOT_NO_THREAD_SAFETY_ANALYSIS { return Mutex::try_lock_until(deadline); });
  }
};

using recursive_mutex = RecursiveMutex;
class PARKLOT_CAPABILITY("mutex") recursive_timed_mutex : public RecursiveMutex {
 public:
  void lock() noexcept PARKLOT_ACQUIRE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    RecursiveMutex::lock();
  }
  [[nodiscard]] bool try_lock() noexcept
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return RecursiveMutex::try_lock();
  }
  void unlock() noexcept PARKLOT_RELEASE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    RecursiveMutex::unlock();
  }

  using RecursiveMutex::try_lock_for;
  template <typename Rep, typename Period>
  [[nodiscard]] bool try_lock_for(const std::chrono::duration<Rep, Period>& timeout) noexcept
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return RecursiveMutex::try_lock_for(timeout);
  }

  using RecursiveMutex::try_lock_until;
  template <typename Clock, typename Span>
  [[nodiscard]] bool try_lock_until(const std::chrono::time_point<Clock, Span>& time)
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return internal::wait_or_rethrow(
        time, [this](const Deadline& deadline) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
          return RecursiveMutex::try_lock_until(deadline);
        });
  }
};

using shared_mutex = RwLock;
class PARKLOT_CAPABILITY("mutex") shared_timed_mutex : public RwLock {
 public:
  void lock() noexcept PARKLOT_ACQUIRE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { RwLock::lock(); }
  [[nodiscard]] bool try_lock() noexcept
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return RwLock::try_lock();
  }
  void unlock() noexcept PARKLOT_RELEASE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { RwLock::unlock(); }

  using RwLock::try_lock_for;
  template <typename Rep, typename Period>
  [[nodiscard]] bool try_lock_for(const std::chrono::duration<Rep, Period>& timeout) noexcept
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return RwLock::try_lock_for(timeout);
  }

  using RwLock::try_lock_until;
  template <typename Clock, typename Span>
  [[nodiscard]] bool try_lock_until(const std::chrono::time_point<Clock, Span>& time)
      PARKLOT_TRY_ACQUIRE(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return internal::wait_or_rethrow(
        time, [this](const Deadline& deadline)
                  PARKLOT_NO_THREAD_SAFETY_ANALYSIS { return RwLock::try_lock_until(deadline); });
  }

  void lock_shared() noexcept PARKLOT_ACQUIRE_SHARED() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    RwLock::lock_shared();
  }
  [[nodiscard]] bool try_lock_shared() noexcept
      PARKLOT_TRY_ACQUIRE_SHARED(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return RwLock::try_lock_shared();
  }
  void unlock_shared() noexcept PARKLOT_RELEASE_SHARED() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    RwLock::unlock_shared();
  }

  using RwLock::try_lock_shared_for;
  template <typename Rep, typename Period>
  [[nodiscard]] bool try_lock_shared_for(const std::chrono::duration<Rep, Period>& timeout) noexcept
      PARKLOT_TRY_ACQUIRE_SHARED(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return RwLock::try_lock_shared_for(timeout);
  }

  using RwLock::try_lock_shared_until;
  template <typename Clock, typename Span>
  [[nodiscard]] bool try_lock_shared_until(const std::chrono::time_point<Clock, Span>& time)
      PARKLOT_TRY_ACQUIRE_SHARED(true) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return internal::wait_or_rethrow(
        time, [this](const Deadline& deadline) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
          return RwLock::try_lock_shared_until(deadline);
        });
  }
};

// The standard's notify functions return nothing, and `return cv.notify_one();` depends on that.
class condition_variable : public Condvar {
 public:
  void notify_one() noexcept { Condvar::notify_one(); }
  void notify_all() noexcept { Condvar::notify_all(); }
};

class condition_variable_any : public CondvarAny {
 public:
  void notify_one() noexcept { CondvarAny::notify_one(); }
  void notify_all() noexcept { CondvarAny::notify_all(); }
};

namespace internal {
PARKLOT_INTERNAL_API void notify_and_unlock_at_exit(Condvar& condition, Mutex& mutex) noexcept;
}  // namespace internal

// Keeps the mutex locked until this thread has ended and its thread_local objects have been
// destroyed. Then notifies all, and unlocks. It allocates a few words. A plugin that calls it must
// stay loaded until that unlock. On Windows it may come before those destructors.
inline void notify_all_at_thread_exit(Condvar& condition, std::unique_lock<Mutex> lock) {
  if (!lock.owns_lock())
    internal::fatal("notify_all_at_thread_exit with a guard that holds no lock");
  internal::notify_and_unlock_at_exit(condition, *lock.mutex());
  // ThreadSanitizer is told now, because the library itself may have been built without it.
  internal::tsan::before_unlock(lock.release());
}

using once_flag = Once;

template <typename Function, typename... Args>
void call_once(once_flag& flag, Function&& function, Args&&... args) {
  flag.call_once(std::forward<Function>(function), std::forward<Args>(args)...);
}

// It counts no further than a Semaphore does. A larger argument compiles, and max() then gives the
// real limit.
template <std::ptrdiff_t LeastMaxValue = (Semaphore::max)()>
class counting_semaphore : public Semaphore {
  static_assert(LeastMaxValue >= 0, "a semaphore counts from 0");

 public:
  constexpr explicit counting_semaphore(std::ptrdiff_t desired) noexcept : Semaphore(desired) {}

  static constexpr std::ptrdiff_t(max)() noexcept {
    return LeastMaxValue < (Semaphore::max)() ? LeastMaxValue : (Semaphore::max)();
  }

  // This hides the form that takes a stop_token, so that its address names one function.
  void acquire() noexcept { Semaphore::acquire(); }
  [[nodiscard]] bool try_acquire() noexcept { return Semaphore::try_acquire(); }
  void release(std::ptrdiff_t update = 1) noexcept { Semaphore::release(update); }

  using Semaphore::try_acquire_for;
  template <typename Rep, typename Period>
  bool try_acquire_for(const std::chrono::duration<Rep, Period>& timeout) noexcept {
    return Semaphore::try_acquire_for(timeout);
  }

  using Semaphore::try_acquire_until;
  template <typename Clock, typename Span>
  bool try_acquire_until(const std::chrono::time_point<Clock, Span>& time) {
    return internal::wait_or_rethrow(
        time, [this](const Deadline& deadline) { return Semaphore::try_acquire_until(deadline); });
  }
};

using binary_semaphore = counting_semaphore<1>;

class latch : public Latch {
 public:
  constexpr explicit latch(std::ptrdiff_t expected) noexcept : Latch(expected) {}

  // This hides the form that takes a stop_token, so that its address names one function.
  void wait() const noexcept { Latch::wait(); }
  [[nodiscard]] bool try_wait() const noexcept { return Latch::try_wait(); }
  void count_down(std::ptrdiff_t update = 1) noexcept { Latch::count_down(update); }
  void arrive_and_wait(std::ptrdiff_t update = 1) noexcept { Latch::arrive_and_wait(update); }
};

// A class, because Clang before 19 cannot deduce the argument of an alias template.
template <typename Completion = internal::NoCompletion>
class barrier : public Barrier<Completion> {
 public:
  constexpr explicit barrier(std::ptrdiff_t expected, Completion completion = Completion())
      : Barrier<Completion>(expected, std::move(completion)) {}

  using typename Barrier<Completion>::arrival_token;

  [[nodiscard]] arrival_token arrive(std::ptrdiff_t update = 1) noexcept {
    return Barrier<Completion>::arrive(update);
  }
  void wait(arrival_token&& token) const noexcept { Barrier<Completion>::wait(std::move(token)); }
  void arrive_and_wait() noexcept { Barrier<Completion>::arrive_and_wait(); }
  void arrive_and_drop() noexcept { Barrier<Completion>::arrive_and_drop(); }
};

// So that the guards and their tags may change prefix too. Not std::lock, which would collide with
// any variable of that name under `using namespace parklot`.
using std::adopt_lock;
using std::adopt_lock_t;
using std::cv_status;
using std::defer_lock;
using std::defer_lock_t;
using std::lock_guard;
using std::scoped_lock;
using std::shared_lock;
using std::try_to_lock;
using std::try_to_lock_t;
using std::unique_lock;

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_STD_H_
