// How Mutex::lock_when() and Mutex::await() work.
//
// A thread whose condition is false becomes a "watcher". It parks in a second queue of the Mutex,
// with a token that leads to its condition, and sets kWatched. That bit stays set while the lock is
// free, and makes every unlock look at the watchers before it lets go:
//
//   unlock                                    wait, with the lock held and the condition false
//     call the watchers' conditions             as in unlock, but join the watchers' queue just
//     take out the first that is true             before releasing the lock
//     clear kWatched if no watcher is left      sleep
//     release the lock                          take the lock, as any other thread would
//     wake the picked watcher                   call the condition, and start again if it is false
//
// Only the holder joins that queue or wakes from it. So it can call the conditions without the
// queue's lock (survey.h), and they may do whatever else is allowed under the Mutex. A watcher
// holds a HeatPin (heat.h), so that no unlock is a plain store, which would wipe out kWatched.
//
// An unlock wakes one watcher, although several conditions may be true. The others are not
// forgotten, because another unlock is sure to follow. The woken thread always tries for the lock,
// even if its deadline has passed. Either it gets the lock and unlocks later, or it finds that some
// other thread has it. That thread cannot be its waker, which let go before it sent the wake.
//
// A woken watcher that finds its condition false again has lost a turn, and rejoins its queue at
// the front. When its patience runs out (patience.h), the unlock that next picks it does not
// release the lock. It offers it the lock or hands it over, as mutex.cc describes for an overdue
// waiter.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_
#define PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_

#include <cstdint>
#include <functional>
#include <type_traits>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/lock_events.h"
#include "parklot/parking/internal/patience.h"
#include "parklot/parking/internal/stop_token.h"
#include "parklot/parking/internal/wait_limit.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/must_not_throw.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/thread_annotations.h"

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
  // `deadline()` is called only if there is a wait, so that the clock is not read otherwise.
  template <typename Lock, typename Function, typename MakeDeadline>
  static bool await(Lock& mutex, Function& condition, MakeDeadline deadline,
                    const StopToken& stop) noexcept {
    if (kDebug) check_held(mutex);
    const auto is_true = ask(condition);
    return is_true() || wait_within(deadline(), stop, [&](WaitLimit& limit) {
             check_held(mutex);
             return Watch(mutex, is_true, limit).wait(Ending::kHolding);
           });
  }

  template <typename Lock, typename Function, typename MakeDeadline>
  static bool lock_when(Lock& mutex, Function& condition, MakeDeadline deadline,
                        const StopToken& stop) noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    const auto is_true = ask(condition);
    const bool has_lock = mutex.try_lock();
    if (has_lock && is_true()) return true;
    return wait_within(deadline(), stop, [&](WaitLimit& limit) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
      if (!has_lock) {
        if (!events::after_try_lock(key_of(mutex), lock_within(mutex, limit))) return false;
        if (is_true()) return true;
      }
      Watch watch(mutex, is_true, limit);
      if (watch.wait(Ending::kLettingGo)) return true;
      if (watch.has_lock_) mutex.unlock();
      return false;
    });
  }

  // The unlock of a Mutex that has kWatched.
  static void unlock(Mutex& mutex, bool is_fair) noexcept;

 private:
  // Whether a wait that has reached its limit must get the lock back.
  enum class Ending : std::uint8_t { kHolding, kLettingGo };

  Watch(Mutex& mutex, absl::FunctionRef<bool()> condition, WaitLimit& limit) noexcept
      : mutex_(&mutex), condition_(condition), limit_(&limit) {}

  template <typename Function>
  static auto ask(Function& condition) noexcept {
    return [&condition] {
      return must_not_throw("the condition of a lock_when or an await threw an exception",
                            [&] { return static_cast<bool>(std::invoke(condition)); });
    };
  }

  template <typename Lock>
  static void check_held(const Lock& mutex) noexcept {
    events::assert_held(key_of(mutex), mutex.is_locked(),
                        "await on a Mutex that this thread does not hold");
  }

  static Key key_of(const Mutex& mutex) noexcept { return {&mutex, KeyKind::kMutex}; }

  // Called with the lock held and the condition false. Returns the condition's last value.
  bool wait(Ending ending) noexcept {
    if (limit_->is_reached()) return false;
    const HeatPin pin(mutex_);
    const Key lock = key_of(*mutex_);
    for (;; note_lost_turn()) {
      events::before_unlock(lock);
      if (ending == Ending::kHolding) events::before_lock(lock);
      sleep_and_lock(ending);
      if (ending == Ending::kHolding) {
        events::after_lock(lock);
      } else if (!events::after_try_lock(lock, has_lock_)) {
        return false;
      }
      if (condition_()) return true;
      if (limit_->is_reached()) return false;
    }
  }

  static bool lock_within(Mutex& mutex, WaitLimit& limit) noexcept;
  static lot::Survey survey(Mutex& mutex) noexcept;
  static void pass_on(Mutex& mutex, const lot::Survey& watchers, bool is_fair) noexcept;
  void sleep_and_lock(Ending ending) noexcept;
  void note_lost_turn() noexcept;

  Mutex* mutex_;
  absl::FunctionRef<bool()> condition_;
  // How it wants the lock, in the terms of an overdue waiter's token. Zero if it is not overdue.
  Plain<std::uintptr_t> request_{0};
  WaitLimit* limit_;
  Patience patience_;
  bool has_lost_ = false;
  bool has_lock_ = true;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_MUTEX_WATCH_H_
