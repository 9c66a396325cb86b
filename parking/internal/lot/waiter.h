// One parked thread. It lives on that thread's stack, so parking needs no allocation and can nest.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_WAITER_H_
#define PARKLOT_PARKING_INTERNAL_LOT_WAITER_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

class Inbox;
struct HolderRecord;
struct Waiter;

// A thread sets this bit in the word on which it is about to sleep. See WaitLimit::sleep().
constexpr std::uint32_t kAsleepBit = 1;

// Lets the caller of a park do the sleeping. It can then end the park early, as if by a timeout
// (wait_limit.h). It can also leave the park by unwinding, as a thread does when it is cancelled
// in a condition wait, so the functions of the lot that take a Sleeper are not noexcept.
struct Sleeper {
  // Stands in for sleep_on(). Returns false if the alarm has rung.
  absl::FunctionRef<bool(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm)> sleep;
  // Set while the park's waiter is queued or is owed a signal. Whoever leaves the park early must
  // call lot::abandon() first.
  Waiter* parked = nullptr;
};

// A one-shot signal from one waker to one waiting thread.
class PARKLOT_INTERNAL_API WakeSignal {
 public:
  [[nodiscard]] bool has_come() const noexcept;

  // Sleeps until the signal (true) or the deadline (false).
  bool wait(const Deadline& deadline, const Sleeper* sleeper = nullptr);

  // The same, but it may also return false before the deadline.
  bool sleep_once(const Deadline& deadline, const Sleeper* sleeper);

  // If the waiter is asleep, returns the word for which somebody must now call wake_one(). The
  // waiter may return, and this object be gone, before the call does.
  [[nodiscard]] const Atomic<std::uint32_t>* send() noexcept;

 private:
  static constexpr std::uint32_t kAwake = 0;
  static constexpr std::uint32_t kAsleep = kAsleepBit;  // The signal needs a system call.
  static constexpr std::uint32_t kSent = 2;

  // False if the deadline has passed.
  bool sleep(const Deadline& deadline, const Sleeper* sleeper);

  Atomic<std::uint32_t> state_{kAwake};
};

// While a waiter is queued, the lock of its bucket guards its plain fields. Once a waker has taken
// it out, they are that waker's until it sends the signal.
//
// All that a waker needs of each waiter in a batch comes first, and fits in one cache line.
struct Waiter {
  WakeSignal signal;
  // The index of its bucket. A requeue changes it under the locks of both buckets. A thread that
  // times out reads it without a lock, to learn which bucket to lock.
  Atomic<std::uint32_t> bucket{0};
  // If set, a waker posts the waiter here instead of signalling it.
  Inbox* inbox = nullptr;

  // The circular list of the waiters on one key. `previous` is null exactly when the waiter is not
  // queued, and `next` then chains the threads that a waker is about to signal.
  Plain<Waiter*> next{nullptr};
  Plain<Waiter*> previous{nullptr};
  // The bucket's tree of keys. Meaningful only in the first waiter of each key.
  std::array<Plain<Waiter*>, 2> children{};

  // The waiter's own token while it is queued, then the waker's.
  Plain<std::uintptr_t> token{0};
  // These two decide its place in the queue. See wait_queue.h.
  Plain<Priority> priority{0};
  Plain<std::uint8_t> times_passed{0};

  Plain<Key> key{};
  Plain<Nanos> parked_at{0};

  // If set, it is asked under the queue's lock before the waiter leaves at its deadline. False
  // means that the waiter stays, because somebody has undertaken to wake it.
  bool (*may_leave)(Waiter& self, Waiter& front) noexcept = nullptr;
  Plain<bool> has_wake_test{false};  // Its token is the address of one: see deferred_wake.h.

  std::uint32_t fork_epoch = 0;  // What fork_epoch() said when it was queued.

  // For the diagnostics. `thread` is zero for an event loop's waiter. `record` is set only in a
  // checked build, while waiting for a lock.
  bool has_deadline = false;
  bool is_for_custom_lock = false;  // This and `name` are from its ParkOptions.
  // See blame.h: up to when its wait has been charged, and whether a release has done that.
  bool has_been_charged = false;
  Nanos charged_until = 0;
  const char* name = nullptr;
  std::uintptr_t thread = 0;
  std::atomic<const HolderRecord*> record{nullptr};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_WAITER_H_
