#include "parklot/tools/preload/shared/condition.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <utility>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/locks.h"
#include "parklot/tools/preload/mutex.h"
#include "parklot/tools/preload/shared/condition_state.h"
#include "parklot/tools/preload/shared/direct_calls.h"
#include "parklot/tools/preload/shared/seats.h"
#include "parklot/tools/preload/waiting.h"

// These guard glibc's own condition wait. It exports them, but its headers do not declare them.
// Unlike pthread_cleanup_push they need no setjmp, and also act on a longjmp. They are weak, since
// another C library may load this file.
extern "C" {
[[gnu::weak]] void _pthread_cleanup_push(_pthread_cleanup_buffer*, void (*)(void*), void*);
[[gnu::weak]] void _pthread_cleanup_pop(_pthread_cleanup_buffer*, int execute);
}
#pragma weak pthread_testcancel

namespace parklot::internal::preload {
namespace {

// A waiter is counted by glibc and then reads the door's owner. A signaller changes that owner and
// then reads the count. One must see the other's write, so glibc's counting must be a full fence.
#ifdef __x86_64__
constexpr bool kCountingIsAFence = true;
#else
constexpr bool kCountingIsAFence = false;
#endif

void nap() {
  const KeepErrno keep;
  const std::uint32_t never_woken = 0;
  const timespec moment = {0, 50'000};
  syscall(SYS_futex, &never_woken, FUTEX_WAIT_PRIVATE, 0, &moment);
}

// Waits for a step that takes another thread microseconds at most, and returns false if that thread
// has stood still for about a millisecond. The naps offer it this CPU.
bool await_step(absl::FunctionRef<bool()> done) {
  constexpr int kMostNaps = 10;
  if (poll_for_step(done)) return true;
  for (int naps = 0; naps < kMostNaps; ++naps) {
    nap();
    if (done()) return true;
  }
  return false;
}

// ---- Which conditions may have a seat

// A thread often wakes the only waiter, and then waits itself before that one has run. It overtakes
// nobody then, and without a seat the two would never find their way back to polling. So it
// remembers the condition, and how many waits glibc had seen there. This is only a hint: a wrong
// one lets it overtake a waiter, as POSIX allows, and so each is used once.
struct Emptied {
  static Emptied of(const pthread_cond_t* condition) { return {condition, waits_of(condition)}; }

  friend bool operator==(const Emptied&, const Emptied&) = default;

  const pthread_cond_t* condition;
  std::uint64_t waits;
};

// The preload is loaded with the program, so it can have the kind of thread-local storage that
// never allocates.
[[gnu::tls_model("initial-exec")]] constinit thread_local Emptied last_emptied{};

bool may_have_seat(const pthread_cond_t* condition) {
  const unsigned flags = flags_of(condition);
  return flags == 0 ||
         (flags == kOneWaiter && std::exchange(last_emptied, {}) == Emptied::of(condition));
}

int wake_in_glibc(pthread_cond_t* condition, Next<pthread_cond_t*>& wake) {
  if (flags_of(condition) == kOneWaiter) last_emptied = Emptied::of(condition);
  return wake(condition);
}

// After the constructor of next.cc.
[[gnu::constructor(102)]] void allow_seats() {
  const bool are_glibcs = are_in_glibc(
      {next::cond_signal.address(), next::cond_broadcast.address(), next::cond_destroy.address(),
       next::cond_wait.address(), next::cond_timedwait.address(), next::cond_clockwait.address()});
  if (kCountingIsAFence && are_glibcs && is_next_to_glibc && !may_call_glibc_directly() &&
      free_seats_at_each_fork()) {
    index_of_flags = find_index_of_flags();
  }
}

// ---- The waiter

struct SeatedWait {
  // For a thread that has the seat, and has unlocked the mutex.
  [[nodiscard]] int await(GlibcsWait wait) const {
    std::uintptr_t polling = word_of(condition, kPolling);
    if (!poll_for_signal(condition, [&] { return seat.word.load(kRelaxed) != polling; })) {
      seat.shut_door();
      // Release: whoever sees kEntering sees the door shut.
      if (seat.word.compare_exchange_strong(polling, word_of(condition, kEntering))) {
        const int result = wait(&seat.door);
        return result == EPERM ? 0 : result;  // The door was jammed.
      }
    }
    // Otherwise it might wait again in glibc, and be woken twice by one broadcast.
    await_step([&] { return seat.state(kRelaxed) != word_of(condition, kClaimed); });
    // A thread that was cancelled before the signal came must not use it up.
    pthread_testcancel();
    return 0;
  }

  // The condition may be destroyed from here on.
  void leave_seat() {
    if (std::exchange(is_seated, false)) seat.leave();
  }

  // glibc counts a waiter among the users of its mutex, and refuses to destroy one that has any.
  void unlock() {
    ++mutex->__data.__nusers;
    is_unlocked = true;
    next::mutex_unlock(mutex);
  }

  void lock_again() {
    if (!std::exchange(is_unlocked, false)) return;
    const PosixMutex lock{mutex};
    if (!lock.try_lock() && !poll_for(lock, /*may_nap=*/false)) next::mutex_lock(mutex);
    --mutex->__data.__nusers;
  }

  // For a thread that is cancelled, or leaves a signal handler by longjmp or pthread_exit. As in
  // glibc, it passes on any signal that it was given, and then holds the mutex. And as there, a
  // jump from the wait's first or last few instructions is not covered.
  void abandon() {
    // This keeps any later signal away from the seat.
    std::uintptr_t polling = word_of(condition, kPolling);
    if (is_seated && !seat.word.compare_exchange_strong(polling, word_of(condition, kSignalled)) &&
        (polling & ~kMarks) == word_of(condition, kSignalled)) {
      next::cond_signal(condition);
    }
    leave_seat();
    lock_again();
  }

  Seat& seat;
  pthread_cond_t* condition;
  pthread_mutex_t* mutex;
  bool is_seated = true;
  bool is_unlocked = false;
};

// ---- The signaller

// False if the seat's waiter is not polling.
bool signal_poller(Seat& seat, const pthread_cond_t* condition) {
  std::uintptr_t polling = word_of(condition, kPolling);
  return seat.word.compare_exchange_strong(polling, word_of(condition, kSignalled));
}

// For a poller that has been given a signal. If it stands still, a waiter in glibc gets one too.
void signal_glibc_unless_taken(Seat& seat, pthread_cond_t* condition) {
  const std::uintptr_t signalled = word_of(condition, kSignalled);
  const auto has_left = [&] { return seat.state(kRelaxed) != signalled; };
  if (await_step(has_left) || !seat.mark(signalled, signalled)) return;
  wake_in_glibc(condition, next::cond_signal);
  seat.unmark();
}

// False, with nobody woken, if the seat's waiter is neither polling nor claimed.
bool broadcast_then_signal_seat(Seat& seat, pthread_cond_t* condition) {
  const std::uintptr_t claimed = word_of(condition, kClaimed);
  if (!seat.mark(word_of(condition, kPolling), claimed) && !seat.mark(claimed, claimed)) {
    return false;
  }
  next::cond_broadcast(condition);
  seat.signal_claimed();
  seat.unmark();
  return true;
}

// For a seat whose waiter no longer polls. If that one is on its way into glibc, it must get there
// first, or else have its door jammed.
int wake_behind_door(Seat& seat, pthread_cond_t* condition, Next<pthread_cond_t*>& wake) {
  const std::uintptr_t entering = word_of(condition, kEntering);
  const auto is_through = [&] {
    return seat.state(kAcquire) != entering || seat.door_owner() <= 0;
  };
  if (!is_through() && !await_step(is_through) && seat.mark(entering, entering)) {
    const bool has_jammed = seat.jam_door();
    if (has_jammed) next::cond_broadcast(condition);
    seat.unmark();
    if (has_jammed) return 0;
  }
  return wake_in_glibc(condition, wake);
}

// Relaxed: a waiter takes its seat before it unlocks its mutex, so a signaller that has held the
// mutex since then sees that.
bool is_taken_for(const Seat& seat, const pthread_cond_t* condition) {
  return (seat.state(kRelaxed) & ~kStages) == word_of(condition, kPolling);
}

}  // namespace

std::optional<int> wait_in_seat(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                GlibcsWait glibcs_wait) {
  if (!may_have_seat(condition) || !fits_in_word(condition) || !PosixMutex{mutex}.is_plain() ||
      !PosixMutex{mutex}.looks_held() || !should_poll(condition)) {
    return std::nullopt;
  }
  SeatedWait wait{seat_of(condition), condition, mutex};
  std::uintptr_t free = 0;
  if (!wait.seat.word.compare_exchange_strong(free, word_of(condition, kPolling))) {
    return std::nullopt;
  }
  _pthread_cleanup_buffer on_escape;
  _pthread_cleanup_push(
      &on_escape, [](void* own) { static_cast<SeatedWait*>(own)->abandon(); }, &wait);
  wait.unlock();
  const int result = wait.await(glibcs_wait);
  wait.leave_seat();
  _pthread_cleanup_pop(&on_escape, 0);
  wait.lock_again();
  return result;
}

// These two ask whether the seated waiter is alone before they signal it, since it may then destroy
// the condition at once.

int signal_condition(pthread_cond_t* condition) {
  Seat& seat = seat_of(condition);
  if (!is_taken_for(seat, condition)) return wake_in_glibc(condition, next::cond_signal);
  const bool is_alone = is_private_and_idle(condition);
  if (!signal_poller(seat, condition)) return wake_behind_door(seat, condition, next::cond_signal);
  if (!is_alone) signal_glibc_unless_taken(seat, condition);
  return 0;
}

int broadcast_condition(pthread_cond_t* condition) {
  Seat& seat = seat_of(condition);
  if (!is_taken_for(seat, condition)) return wake_in_glibc(condition, next::cond_broadcast);
  const bool is_alone = is_private_and_idle(condition);
  const bool is_done =
      is_alone ? signal_poller(seat, condition) : broadcast_then_signal_seat(seat, condition);
  return is_done ? 0 : wake_behind_door(seat, condition, next::cond_broadcast);
}

// Like glibc, it waits until no waiter can touch the condition any more. It also waits for every
// signaller that has a mark on the seat.
int destroy_condition(pthread_cond_t* condition) {
  const Seat& seat = seat_of(condition);
  const auto is_clear = [&] { return !seat.hides_user_of(condition); };
  if (!is_clear()) {
    free_seats_if_forked();
    poll_for_step(is_clear);
    while (!is_clear()) nap();
  }
  return next::cond_destroy(condition);
}

}  // namespace parklot::internal::preload
