// How Mutex::lock_when() and Mutex::await() work.
//
// A thread whose condition is false becomes a "watcher". It parks in a second queue of the Mutex,
// with its condition in its Waiter, and sets kWatched. That bit stays set while the lock is free,
// and makes every unlock "survey" the watchers before it lets go:
//
//   unlock                                    wait, with the lock held and the condition false
//     call the watchers' conditions             as in unlock, but join the watchers' queue just
//     take out the first that is true             before releasing the lock
//     clear kWatched if no watcher is left      sleep
//     release the lock                          take the lock, as any other thread would
//     wake the picked watcher                   call the condition, and start again if it is false
//
// Only the holder joins that queue or wakes from it. So it can call the conditions without the
// queue's lock (survey.h), and they may allocate, or use other locks. A watcher holds a HeatPin
// (heat.h), so that no unlock is a plain store, which would wipe out kWatched.
//
// An unlock wakes one watcher, although several conditions may be true. The others are not
// forgotten, because another survey is sure to follow. The woken thread always tries for the lock,
// even if its deadline has passed. Either it gets the lock and surveys when it lets go, or it finds
// that another thread has the lock, which will do so. That thread cannot be its waker, which let go
// before it sent the wake.
//
// A lock_when that has only looked at its condition has changed nothing, so it lets go without a
// survey. But a woken watcher that gives up may be relying on it for one. So a survey sets
// kMayGiveUp if it has picked a watcher that can, and no survey is left out while that is set.
//
// Joining the queue moves several cache lines between CPUs. So where no survey is due and waits
// have been short, a thread first lets go and looks again a few times.
//
// A woken watcher that finds its condition false again has lost a turn, and rejoins its queue at
// the front. When its patience runs out (patience.h), the unlock that next picks it does not
// release the lock. It offers it the lock or hands it over, as mutex.cc describes for an overdue
// waiter.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_
#define PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <type_traits>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/must_not_throw.h"
#include "parklot/platform/internal/stop_token.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/internal/fairness/patience.h"

namespace parklot {
class Mutex;
}  // namespace parklot

namespace parklot::internal {

namespace lot {
class Survey;
}  // namespace lot

template <typename Function>
concept Condition = requires(Function& function) { static_cast<bool>(std::invoke(function)); };

// One watcher. `Lock` is always Mutex, which is not yet complete here. What tells ThreadSanitizer
// about the lock is in this header, because the library may have been built without it.
class PARKLOT_INTERNAL_API Watch {
 public:
  enum class Form : std::uint8_t {
    kAwait,             // Gets the lock back, even after its limit.
    kLockWhen,          // Has no limit.
    kLockWhenOrGiveUp,  // Returns without the lock at its limit.
  };

  // `deadline()` is called only if there is a wait, so that the clock is not read otherwise.
  template <typename Lock, typename Function, typename MakeDeadline>
  static bool await(Lock& mutex, Function& given, MakeDeadline deadline, const StopToken& stop,
                    Form form = Form::kAwait) noexcept {
    if (kDebug) check_held(mutex);
    Callable<Function> condition = given;
    return ask(condition) || wait_within(deadline(), stop, [&](WaitLimit& limit) {
             check_held(mutex);
             return Watch(mutex, test_of(condition), limit, form).wait();
           });
  }

  template <typename Lock, typename Function, typename MakeDeadline>
  static bool lock_when(Lock& mutex, Function& given, MakeDeadline deadline,
                        const StopToken& stop) noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    Callable<Function> condition = given;
    const bool has_lock = mutex.try_lock();
    if (has_lock && ask(condition)) return true;
    return wait_within(deadline(), stop, [&](WaitLimit& limit) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
      if (!has_lock) {
        if (!events::after_try_lock(key_of(mutex), lock_within(mutex, limit))) return false;
        if (ask(condition)) return true;
      }
      Watch watch(mutex, test_of(condition), limit, Form::kLockWhenOrGiveUp);
      if (watch.wait()) return true;
      if (watch.has_lock_) mutex.unlock();
      return false;
    });
  }

  // The unlock of a Mutex that has kWatched.
  static void unlock(Mutex& mutex, bool is_fair) noexcept;

 private:
  // A ReadyTest needs an object, so a plain function is kept as a pointer.
  template <typename Function>
  using Callable = std::conditional_t<std::is_function_v<Function>, Function*, Function&>;

  Watch(Mutex& mutex, ReadyTest condition, WaitLimit& limit, Form form) noexcept
      : mutex_(&mutex),
        condition_(condition),
        limit_(&limit),
        form_(form),
        owes_survey_(form == Form::kAwait) {}

  template <typename Function>
  static bool ask(Function& condition) noexcept {
    return must_not_throw("the condition of a lock_when or an await threw an exception",
                          [&] { return static_cast<bool>(std::invoke(condition)); });
  }

  template <typename Function>
  static ReadyTest test_of(Function& condition) noexcept {
    const auto call = [](const void* address) noexcept {
      return ask(*static_cast<Function*>(const_cast<void*>(address)));
    };
    // Not std::addressof, whose header would slow the compiling of everything that uses a Mutex.
    return {call, static_cast<const void*>(__builtin_addressof(condition))};
  }

  template <typename Lock>
  static void check_held(const Lock& mutex) noexcept {
    events::assert_held(key_of(mutex), mutex.is_locked(),
                        "await on a Mutex that this thread does not hold");
  }

  static Key key_of(const Mutex& mutex) noexcept { return {&mutex, KeyKind::kMutex}; }

  [[nodiscard]] bool may_give_up() const noexcept { return form_ == Form::kLockWhenOrGiveUp; }

  // Called with the lock held and the condition false. Returns the condition's last value.
  bool wait() noexcept {
    const Key lock = key_of(*mutex_);
    while (!limit_->is_reached()) {
      events::before_unlock(lock);
      if (!may_give_up()) events::before_lock(lock);
      let_go_and_lock();
      if (!may_give_up()) {
        events::after_lock(lock);
      } else if (!events::after_try_lock(lock, has_lock_)) {
        return false;
      }
      if (condition_()) return true;
    }
    return false;
  }

  static bool lock_within(Mutex& mutex, WaitLimit& limit) noexcept;
  static lot::Survey survey(Mutex& mutex) noexcept;
  static void pass_on(Mutex& mutex, const lot::Survey& watchers, bool joins, bool is_fair) noexcept;

  // One round of a wait. Sets `has_lock_`.
  void let_go_and_lock() noexcept;
  // Returns the token of the wake, or zero.
  std::uintptr_t sleep(bool surveys) noexcept;

  Mutex* mutex_;
  ReadyTest condition_;
  WaitLimit* limit_;
  Form form_;
  // It may have changed what the lock guards, or has been picked.
  bool owes_survey_;
  bool has_lock_ = true;
  std::uint8_t looks_ = 0;
  std::optional<HeatPin> pin_;  // From its first sleep on.
  Patience patience_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_
