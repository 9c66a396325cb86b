// The inline part of Mutex::lock_when() and Mutex::await(). watch.cc says how they work.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_
#define PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_

#include <cstdint>
#include <type_traits>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/stop_ref.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/must_not_throw.h"
#include "parklot/platform/thread_annotations.h"

namespace parklot {
class Mutex;
}  // namespace parklot

namespace parklot::internal {

template <typename Function>
concept Condition = requires(Function& function) { static_cast<bool>(function()); };

// A reference to a user's condition.
struct ConditionRef {
  bool (*call)(const void*) noexcept;
  const void* function;

  bool operator()() const noexcept { return call(function); }
};

// `Lock` is always Mutex, which is not yet complete here. Each `deadline()` is called only if there
// is a wait, so that the clock is not read otherwise.
class PARKLOT_INTERNAL_API Watch {
 public:
  enum class Form : std::uint8_t {
    kAwait,             // Gets the lock back, even after its limit.
    kLockWhen,          // Has no limit.
    kLockWhenOrGiveUp,  // Returns without the lock at its limit.
  };

  template <typename Lock, typename Function, typename MakeDeadline>
  static bool await(Lock& mutex, Function& given, MakeDeadline deadline, StopRef stop,
                    Form form = Form::kAwait) noexcept {
    if (kDebug) check_held(mutex);
    Callable<Function> condition = given;
    if (ask(condition)) return true;
    check_held(mutex);
    return wait(mutex, /*has_lock=*/true, task_of(condition, form), deadline(), stop) == End::kTrue;
  }

  template <typename Lock, typename Function, typename MakeDeadline>
  static bool lock_when(Lock& mutex, Function& given, MakeDeadline deadline,
                        StopRef stop) noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    Callable<Function> condition = given;
    const bool has_lock = mutex.try_lock();
    if (has_lock && ask(condition)) return true;
    const End end =
        wait(mutex, has_lock, task_of(condition, Form::kLockWhenOrGiveUp), deadline(), stop);
    if (end == End::kFalse) mutex.unlock();
    return end == End::kTrue;
  }

  // The unlock of a Mutex that has kWatched.
  static void unlock(Mutex& mutex, bool is_fair) noexcept;

 private:
  class Watcher;

  // The condition's last value, with the lock held, or that the thread has given up the lock too.
  enum class End : std::uint8_t { kTrue, kFalse, kUnlocked };

  // The calls of lock_events.h that a wait makes.
  enum class Event : std::uint8_t { kBeforeUnlock, kBeforeLock, kAfterLock, kAfterTryLock };

  struct Task {
    ConditionRef condition;
    // It is compiled with the user's code, since the library may lack ThreadSanitizer.
    void (*tell)(Key lock, Event event) noexcept;
    Form form;
  };

  // A ConditionRef needs an object, so a plain function is kept as a pointer.
  template <typename Function>
  using Callable = std::conditional_t<std::is_function_v<Function>, Function*, Function&>;

  // The condition may be marked as requiring the lock, which Clang cannot see is held.
  template <typename Function>
  static bool ask(Function& condition) noexcept {
    return must_not_throw(
        "the condition of a lock_when or an await threw an exception",
        [&]() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { return static_cast<bool>(condition()); });
  }

  template <typename Function>
  static Task task_of(Function& condition, Form form) noexcept {
    const auto call = [](const void* address) noexcept {
      return ask(*static_cast<Function*>(const_cast<void*>(address)));
    };
    const auto tell = [](Key lock, Event event) noexcept {
      if (event == Event::kBeforeUnlock) events::before_unlock(lock);
      if (event == Event::kBeforeLock) events::before_lock(lock);
      if (event == Event::kAfterLock) events::after_lock(lock);
      if (event == Event::kAfterTryLock) events::after_try_lock(lock, true);
    };
    // Not std::addressof, whose header would slow the compiling of everything that uses a Mutex.
    return {{call, static_cast<const void*>(__builtin_addressof(condition))}, tell, form};
  }

  template <typename Lock>
  static void check_held(const Lock& mutex) noexcept {
    events::assert_held(key_of(mutex), mutex.is_locked(),
                        "await on a Mutex that this thread does not hold");
  }

  static Key key_of(const Mutex& mutex) noexcept { return {&mutex, KeyKind::kMutex}; }

  // If the thread has the lock, it has just found the condition false.
  static End wait(Mutex& mutex, bool has_lock, const Task& task, const Deadline& deadline,
                  StopRef stop) noexcept;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_
