// The protocol of a pthread_cond_t, apart from all that is POSIX's or glibc's.
//
// It is Condvar's (primitives/condvar.cc): a notification moves waiters to their mutex's queue. It
// differs where glibc promises more than Condvar does:
//
// - Threads may wait with different mutexes at once. They are then woken, and not moved.
// - A waiter may be cancelled. If it had been notified, it passes the notification on.
// - A waiter never touches the condition once it is queued, so that may be destroyed at any time.
//   The word may thus name a mutex although its waiters have timed out. The next notification
//   corrects it.
// - The condition can be given to glibc, for good. Its waiters are then woken, which POSIX allows
//   at any time, and those that wait again do so in glibc.
//
// The whole state is the first word of the pthread_cond_t. glibc counts its waits there, so it is
// zero before the first, and never reaches the top bit:
//
//   0                                Nobody has waited yet.
//   kOurs | mutex << 1 | monotonic   Ours. `mutex` is the address of the waiters' Mutex, or zero if
//                                    there is no waiter, or kSeveral.
//   Anything else                    glibc's.
//
// Until it is glibc's, the word changes only under the queue's lock.
#ifndef PARKLOT_TOOLS_PRELOAD_CONDITION_H_
#define PARKLOT_TOOLS_PRELOAD_CONDITION_H_

#include <cstdint>
#include <optional>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/waiter.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/mutex.h"

namespace parklot::internal::preload {

class Condition {
 public:
  // One reading of the word.
  struct State {
    std::uint64_t word;

    [[nodiscard]] bool is_unused() const { return word == 0; }
    [[nodiscard]] bool is_ours() const { return (word & kOurs) != 0; }
    // These three are meaningful only if it is ours.
    [[nodiscard]] bool may_have_waiters() const { return mutex() != 0; }
    [[nodiscard]] std::uintptr_t mutex() const { return (word & ~kOurs) >> 1; }
    [[nodiscard]] Alarm::Clock clock() const {
      return (word & kMonotonic) != 0 ? Alarm::kSteady : Alarm::kWall;
    }
  };

  // Relaxed: a waiter writes the word before it unlocks its mutex, so any notifier that has held
  // the mutex since then sees that.
  [[nodiscard]] State state() const { return {word_.load(kRelaxed)}; }

  // `seen` is ours, and may have waiters.
  void notify(State seen, bool all);

  // Does nothing if the condition is glibc's already. Otherwise it zeroes the word, and calls
  // `use_in_glibc` under the queue's lock. That must make the word glibc's.
  void give_away(absl::FunctionRef<void()> use_in_glibc);

 private:
  friend class ConditionWait;

  static constexpr std::uint64_t kOurs = std::uint64_t{1} << 63;
  static constexpr std::uint64_t kMonotonic = 1;
  static constexpr std::uintptr_t kSeveral = 1;

  static Key key(const Condition* condition) { return {condition, KeyKind::kPthreadCondition}; }

  // These two run under the queue's lock.
  bool add_waiter(const Mutex& mutex, Alarm::Clock clock);
  void note_unpark(UnparkResult result);

  bool move_waiters(State seen, bool all);

  Atomic<std::uint64_t> word_{0};
};

// One wait, by a thread that holds `mutex`.
class ConditionWait {
 public:
  enum class Outcome { kNotified, kTimedOut, kIsGlibcs };

  ConditionWait(Condition& condition, Mutex& mutex) : condition_(condition), mutex_(mutex) {}

  // Returns with the mutex held. After kIsGlibcs it has never been released. `clock` is the
  // condition's own, to be kept in its word.
  Outcome run(Alarm::Clock clock, const Deadline& deadline, Sleeper& sleeper);

  // Whether all that remains is to lock the mutex again.
  [[nodiscard]] bool is_relocking() const { return is_relocking_; }

  // For a thread that will not return to run(). As in glibc, it locks the mutex again unless it was
  // already trying to. Returns whether it holds the mutex.
  bool abandon(Sleeper& sleeper);

 private:
  // The `timed_out` of the park.
  void note_leaving(const void* address);
  void relock(ParkResult result, Sleeper* sleeper);

  Condition& condition_;
  Mutex& mutex_;
  // A notification may put this thread on the mutex's queue at any moment, and every thread there
  // needs a pin. It is dropped by hand, since no destructor runs here when a thread is cancelled.
  std::optional<HeatPin> pin_;
  bool was_moved_ = false;
  bool is_relocking_ = false;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_CONDITION_H_
