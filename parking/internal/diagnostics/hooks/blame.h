// Finding out who causes waiting, for the holder profile.
//
// A release that has to wake someone enters the lot, and finds its victims there. It adds up how
// long they have been queued since the last such release, and reports that to the profile once it
// has sent its wakes. So the holder's stack is captured outside the lock, and a release with nobody
// waiting does nothing. All times are sampled (sampling.h), so a queue is walked at most once in a
// sample period.
//
// Some waiters are not in the queue at the release: those that are spinning or napping, and those
// that have timed out. They leave their waiting time in a small table instead, as a "pending
// charge", which the next release of that lock collects.
//
// A lock often stands free while a woken thread is on its way to it. That is no holder's doing, so
// the woken thread is not charged for the time before it ran.
//
// A race here can lose a sample or give it to the next holder, and nothing else.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_BLAME_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_BLAME_H_

#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/custom_name.h"
#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/thread_notes.h"
#include "parklot/parking/internal/lot/wait_queue.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::blame {

// The word whose release a thread waits for, and the lock that this is a wait for. The two differ
// for a reader's slot. Without a lock, nobody is charged.
struct Awaited {
  const void* word = nullptr;
  const void* lock = nullptr;
};

// The park token of a thread that waits on a Once with no function of its own to run. It is idle,
// and nobody is to blame for that.
inline constexpr std::uintptr_t kIdleToken = 1;

inline bool is_on() noexcept { return hook_state().observers.blame.load(kRelaxed) != nullptr; }

// Forgets all waiting so far. Call it before installing the observer.
inline void begin_afresh() noexcept {
  HookState& state = hook_state();
  state.observers.blame_began.store(steady_now(), kRelaxed);
  for (PendingCharge& charge : state.pending_charges) charge.word.store(nullptr, kRelaxed);
}

// Call it when a waiter is put into a queue.
inline void note_queued(Waiter& waiter) noexcept {
  waiter.has_been_charged = false;
  waiter.charged_until = is_on() ? steady_now() : 0;
}

// The next six are for when is_on().

PARKLOT_INTERNAL_API void note_end_of_park(LastPark& last) noexcept;

// For a thread that a Condvar has woken, so that its park counts as one for the lock.
PARKLOT_INTERNAL_API void note_woken_for(const void* lock) noexcept;

// For a thread that will be waiting outside the queue from `start` to `end`.
PARKLOT_INTERNAL_API void leave_charge_for_time(Awaited awaited, Nanos start, Nanos end) noexcept;
// When that wait ends, or the thread's own release might be charged.
PARKLOT_INTERNAL_API void withdraw_pending_charge(const void* word) noexcept;

// For a waiter that has left its queue at its deadline.
PARKLOT_INTERNAL_API void leave_charge_for(const Waiter& waiter) noexcept;

// For a writer that has been waiting for readers since that time, and is about to wake threads that
// are queued behind it. The readers are to blame for their wait.
PARKLOT_INTERNAL_API void leave_charge_for_gate(const void* rw_lock, Nanos since) noexcept;

// What a pending charge against an RwLock's readers is filed under. The lock's own address would
// not do, since the writer that leaves the charge then releases that word itself.
inline const void* count_of(const void* rw_lock) noexcept {
  return static_cast<const char*>(rw_lock) + 1;
}

inline PendingCharge& pending_charge_on(const void* word) noexcept {
  auto& pending_charges = hook_state().pending_charges;
  return pending_charges[bucket_of(word) % pending_charges.size()];
}

// It does not ask is_on() first. One more branch between a busy lock's atomic instructions would
// cost more than this load, and only while the profile runs.
inline bool has_pending_charge(const void* word) noexcept {
  return pending_charge_on(word).word.load(kRelaxed) == word;
}

// After a release that woke nobody, if has_pending_charge() is true of the word. It is not touched.
PARKLOT_INTERNAL_API void collect_pending_charge(const void* word) noexcept;

// Spans one spin, and leaves a pending charge if that is still going on at a sample point.
class PARKLOT_INTERNAL_API Spin {
 public:
  Spin(Awaited awaited, Nanos start) noexcept
      : awaited_(awaited), start_(start), is_on_(awaited.lock != nullptr && is_on()) {}

  // Passes on the answer of each poll.
  bool note(bool has_ended) noexcept {
    if (is_on_) [[unlikely]] {
      note_poll(has_ended);
    }
    return has_ended;
  }

 private:
  void note_poll(bool has_ended) noexcept;

  Awaited awaited_;
  Nanos start_;
  bool is_on_;
  bool has_left_charge_ = false;
};

// Spans one unpark. If the key is a lock's, the unpark is a release, and the destructor reports it.
// On a user's key, only those waiters count who have said that they wait for a lock.
class PARKLOT_INTERNAL_API Release {
 public:
  explicit Release(Key key) noexcept
      : lock_(key), is_on_(is_on() && may_be_of_a_lock(kind_of(key))) {}
  Release(const Release&) = delete;
  Release& operator=(const Release&) = delete;

  ~Release() {
    if (waiting_.time != 0) report();
  }

  // Under the queue's lock, before anyone is taken out.
  void count(const WaitQueue& queue) noexcept {
    if (is_on_) count_queue(queue);
  }

  // After that lock has been released, and before the wakes. A reader that holds up a writer also
  // holds up all who are queued behind that writer, at the RwLock's gate.
  void count_those_behind() noexcept {
    if (writer_came_at_ != 0) count_gate();
  }

 private:
  static constexpr bool may_be_of_a_lock(KeyKind kind) noexcept {
    return kind == KeyKind::kUser || kind == KeyKind::kMutex || kind == KeyKind::kFairMutex ||
           kind == KeyKind::kOnce || kind == KeyKind::kRwLockGate ||
           kind == KeyKind::kRwLockDrain || kind >= KeyKind::kBitMutex;
  }

  void count_queue(const WaitQueue& queue) noexcept;
  void count_gate() noexcept;
  void report() const noexcept;

  Key lock_;
  bool is_on_;
  WaitTotal waiting_;
  Nanos writer_came_at_ = 0;
  // Set only once a user's key has had some waiting. Clearing it would slow every unpark down.
  union {
    CustomName name_;
  };
};

}  // namespace parklot::internal::blame

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_BLAME_H_
