// The standard's spellings, so that migrating is replacing `std::` with `parklot::`. The standard's
// guards and algorithms (std::lock_guard, std::unique_lock, std::scoped_lock, std::lock) work on
// them unchanged. As in the standard, no two of these names are the same type.
#ifndef PARKLOT_PRIMITIVES_STD_H_
#define PARKLOT_PRIMITIVES_STD_H_

#include <condition_variable>
#include <cstddef>
#include <mutex>
#include <shared_mutex>
#include <utility>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/tsan.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/barrier.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/primitives/semaphore.h"

namespace parklot {

using mutex = Mutex;
class PARKLOT_CAPABILITY("mutex") timed_mutex : public Mutex {};

using recursive_mutex = RecursiveMutex;
class PARKLOT_CAPABILITY("mutex") recursive_timed_mutex : public RecursiveMutex {};

using shared_mutex = RwLock;
class PARKLOT_CAPABILITY("mutex") shared_timed_mutex : public RwLock {
 public:
  // Also ends a read. The standard leaves that undefined, but glibc has one unlock for both modes,
  // and code relies on it. RwLock itself does not pay for telling them apart.
  void unlock() noexcept PARKLOT_RELEASE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    if (is_locked_exclusive()) {
      RwLock::unlock();
    } else {
      unlock_shared();
    }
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
// not be unloaded until the thread has ended. On Windows it may come before those destructors.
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

template <std::ptrdiff_t LeastMaxValue = Semaphore::max()>
class counting_semaphore : public Semaphore {
  static_assert(LeastMaxValue >= 0 && LeastMaxValue <= Semaphore::max(),
                "a semaphore counts from 0 to 2^31 - 1");

 public:
  constexpr explicit counting_semaphore(std::ptrdiff_t desired) noexcept : Semaphore(desired) {}
  static constexpr std::ptrdiff_t max() noexcept { return LeastMaxValue; }
};

using binary_semaphore = counting_semaphore<1>;

using latch = Latch;

// A class, because Clang before 19 cannot deduce the argument of an alias template.
template <typename Completion = internal::NoCompletion>
class barrier : public Barrier<Completion> {
 public:
  constexpr explicit barrier(std::ptrdiff_t expected, Completion completion = Completion())
      : Barrier<Completion>(expected, std::move(completion)) {}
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
