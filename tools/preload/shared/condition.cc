#include "parklot/tools/preload/shared/condition.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/locks.h"
#include "parklot/tools/preload/mutex.h"
#include "parklot/tools/preload/shared/direct_calls.h"
#include "parklot/tools/preload/waiting.h"

// glibc exports these, but its headers do not declare them. The first two guard its own condition
// wait. Unlike pthread_cleanup_push they need no setjmp, and also act on a longjmp. The third is
// what pthread_atfork calls. All are weak, since another C library may load this file.
extern "C" {
[[gnu::weak]] void _pthread_cleanup_push(_pthread_cleanup_buffer*, void (*)(void*), void*);
[[gnu::weak]] void _pthread_cleanup_pop(_pthread_cleanup_buffer*, int execute);
[[gnu::weak]] int __register_atfork(void (*)(), void (*)(), void (*)(), void* library);
}
#pragma weak pthread_testcancel
#pragma weak pthread_getcpuclockid
#pragma weak pthread_condattr_setpshared
#pragma weak pthread_condattr_setclock

namespace parklot::internal::preload {
namespace {

// A waiter is counted by glibc and then reads the door's owner. A signaller changes that owner and
// then reads the count. One must see the other's write, so glibc's counting must be a full fence.
#ifdef __x86_64__
constexpr bool kCountingIsAFence = true;
#else
constexpr bool kCountingIsAFence = false;
#endif

// The low bits of a seat's word. The rest is the address of the condition.
enum Stage : std::uintptr_t {
  kPolling = 0,
  kSignalled = 1,  // The waiter has yet to notice.
  kEntering = 2,   // It is on its way into glibc's wait, or in it.
  kClaimed = 3,    // A broadcast has it, and is waking the waiters in glibc first.
};

constexpr std::uintptr_t kStages = 3;

std::uintptr_t word_of(const pthread_cond_t* condition, Stage stage) {
  return reinterpret_cast<std::uintptr_t>(condition) | stage;
}

// Only its waiter frees a seat. A signaller may be late, and find the seat in other hands. At worst
// that wakes a waiter for nothing.
struct alignas(kCacheLine) Seat {
  // An owner that is no thread, so that the waiter's unlock fails.
  static constexpr int kJammed = -1;

  void shut_door() {
    door.__data.__kind = PTHREAD_MUTEX_ERRORCHECK;
    door.__data.__lock = 0;
    __atomic_store_n(&door.__data.__owner, 0, __ATOMIC_RELAXED);
    next::mutex_lock(&door);
  }

  // Zero if the door is open. It is shut again for a moment as the waiter leaves. Acquire: whoever
  // sees it open also sees the waiter counted in the condition.
  [[nodiscard]] int door_owner() const {
    return __atomic_load_n(&door.__data.__owner, __ATOMIC_ACQUIRE);
  }

  // False if it is open by now, or jammed.
  bool jam_door() {
    int owner = door_owner();
    return owner > 0 && __atomic_compare_exchange_n(&door.__data.__owner, &owner, kJammed, false,
                                                    __ATOMIC_SEQ_CST, __ATOMIC_ACQUIRE);
  }

  // Whether it may hold a waiter of the condition that glibc does not know of.
  [[nodiscard]] bool hides_waiter_of(const pthread_cond_t* condition) const {
    const std::uintptr_t now = word.load(kAcquire);
    return (now & ~kStages) == word_of(condition, kPolling) &&
           ((now & kStages) != kEntering || door_owner() != 0);
  }

  std::atomic<std::uintptr_t> word;  // Zero if it is free.
  pthread_mutex_t door;
};

constexpr unsigned kSeatBits = 8;
constinit std::array<Seat, 1U << kSeatBits> seats{};

Seat& seat_of(const pthread_cond_t* condition) { return seats[hash_of(condition, kSeatBits)]; }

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

// glibc keeps a condition's attributes and its count of waiters in one word, and has moved that
// before. Its index is found at load, and stays zero if nobody is to take a seat.
using ConditionWords = std::array<unsigned, sizeof(pthread_cond_t) / sizeof(unsigned)>;
constinit std::atomic<std::size_t> index_of_flags = 0;
constexpr unsigned kSharedFlag = 1;
constexpr unsigned kMonotonicFlag = 2;
constexpr unsigned kOneWaiter = 8;

// Apart from its clock. The count includes waiters that have been woken, until they have run.
unsigned flags_of(const pthread_cond_t* condition) {
  const std::size_t index = index_of_flags.load(kRelaxed);
  if (index == 0) return kSharedFlag;
  return load_racy<unsigned>(&condition->__size[index * sizeof(unsigned)]) & ~kMonotonicFlag;
}

bool is_private_and_idle(const pthread_cond_t* condition) { return flags_of(condition) == 0; }

// A thread often wakes the only waiter, and then waits itself before that one has run. It overtakes
// nobody then, and without a seat the two would never find their way back to polling. So it
// remembers the condition, and how many waits glibc had seen there. This is only a hint.
struct Emptied {
  static Emptied of(const pthread_cond_t* condition) {
    return {condition, load_racy<std::uint64_t>(condition) / 2};
  }

  friend bool operator==(const Emptied&, const Emptied&) = default;

  const pthread_cond_t* condition;
  std::uint64_t waits;
};

// The preload is loaded with the program, so it can have the kind of thread-local storage that
// never allocates.
[[gnu::tls_model("initial-exec")]] constinit thread_local Emptied last_emptied{};

bool may_have_seat(const pthread_cond_t* condition) {
  const unsigned flags = flags_of(condition);
  return flags == 0 || (flags == kOneWaiter && last_emptied == Emptied::of(condition));
}

int wake_in_glibc(pthread_cond_t* condition, Next<pthread_cond_t*>& wake) {
  if (flags_of(condition) == kOneWaiter) last_emptied = Emptied::of(condition);
  return wake(condition);
}

// Zero if a new condition does not look as expected.
std::size_t find_index_of_flags() {
  Next<pthread_cond_t*, const pthread_condattr_t*> init("pthread_cond_init",
                                                        Version::kNewCondition);
  if (!are_in_glibc({init.address()})) return 0;
  pthread_condattr_t attributes;
  pthread_condattr_init(&attributes);
  pthread_condattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
  pthread_cond_t sample;
  init(&sample, &attributes);
  const auto words = std::bit_cast<ConditionWords>(sample);
  const auto* const flags = std::ranges::find(words, kSharedFlag | kMonotonicFlag);
  return flags != words.end() ? static_cast<std::size_t>(flags - words.begin()) : 0;
}

// ---- Forks

// It differs from thread to thread, and so in a forked child. Asking makes no system call.
clockid_t own_cpu_clock() {
  clockid_t clock = 0;
  pthread_getcpuclockid(pthread_self(), &clock);
  return clock;
}

// Zero unless this thread is inside fork.
[[gnu::tls_model("initial-exec")]] constinit thread_local clockid_t clock_before_fork = 0;

void free_inherited_seats() {
  if (std::exchange(clock_before_fork, 0) == 0) return;
  for (Seat& seat : seats) {
    if (seat.word.load(kRelaxed) != 0) seat.word.store(0, kRelaxed);
  }
}

// After the constructors of next.cc and waiting.cc.
[[gnu::constructor(102)]] void allow_seats() {
  const bool are_glibcs = are_in_glibc(
      {next::cond_signal.address(), next::cond_broadcast.address(), next::cond_destroy.address(),
       next::cond_wait.address(), next::cond_timedwait.address(), next::cond_clockwait.address()});
  if (kCountingIsAFence && are_glibcs && is_next_to_glibc && !may_call_glibc_directly() &&
      __register_atfork([] { clock_before_fork = own_cpu_clock(); }, [] { clock_before_fork = 0; },
                        free_inherited_seats, nullptr) == 0) {
    index_of_flags = find_index_of_flags();
  }
}

// ---- The waiter

struct SeatedWait {
  // For a thread that has the seat, and has unlocked the mutex.
  [[nodiscard]] int await(GlibcsWait wait) const {
    std::uintptr_t polling = word_of(condition, kPolling);
    if (!poll(condition, Awaited::kSignal, [&] { return seat.word.load(kRelaxed) != polling; })) {
      seat.shut_door();
      // Release: whoever sees kEntering sees the door shut.
      if (seat.word.compare_exchange_strong(polling, word_of(condition, kEntering))) {
        const int result = wait(&seat.door);
        return result == EPERM ? 0 : result;  // The door was jammed.
      }
    }
    // Otherwise it might wait again in glibc, and be woken twice by one broadcast.
    await_step([&] { return seat.word.load(kRelaxed) != word_of(condition, kClaimed); });
    // A thread that was cancelled before the signal came must not use it up.
    pthread_testcancel();
    return 0;
  }

  // The condition may be destroyed from here on.
  void leave_seat() {
    if (std::exchange(is_seated, false)) seat.word.store(0, kRelease);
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
    if (!lock.try_lock() && !poll_for(lock)) next::mutex_lock(mutex);
    --mutex->__data.__nusers;
  }

  // For a thread that is cancelled, or leaves a signal handler by longjmp or pthread_exit. As in
  // glibc, it passes on any signal that it was given, and then holds the mutex. And as there, a
  // jump from the wait's first or last few instructions is not covered.
  void abandon() {
    // This keeps any later signal away from the seat.
    std::uintptr_t polling = word_of(condition, kPolling);
    if (is_seated && !seat.word.compare_exchange_strong(polling, word_of(condition, kSignalled)) &&
        polling == word_of(condition, kSignalled)) {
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

enum class Found : std::uint8_t {
  kPoller,   // It has been given the signal.
  kNobody,   // The seat holds no waiter that needs a signal and that glibc does not know of.
  kStalled,  // The door has been jammed. glibc may know of the waiter, so a broadcast must follow.
};

Found signal_seat(Seat& seat, const pthread_cond_t* condition) {
  std::uintptr_t seen = word_of(condition, kPolling);
  if (seat.word.compare_exchange_strong(seen, word_of(condition, kSignalled))) {
    return Found::kPoller;
  }
  const auto is_through = [&] {
    return seat.door_owner() <= 0 || seat.word.load(kAcquire) != seen;
  };
  return seen != word_of(condition, kEntering) || await_step(is_through) || !seat.jam_door()
             ? Found::kNobody
             : Found::kStalled;
}

// Relaxed: a waiter takes its seat before it unlocks its mutex, so a signaller that has held the
// mutex since then sees that.
bool is_taken_for(const Seat& seat, const pthread_cond_t* condition) {
  return (seat.word.load(kRelaxed) & ~kStages) == word_of(condition, kPolling);
}

}  // namespace

void free_seats_if_forked() {
  if (clock_before_fork != 0 && clock_before_fork != own_cpu_clock()) free_inherited_seats();
}

std::optional<int> wait_in_seat(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                GlibcsWait glibcs_wait) {
  if (!may_have_seat(condition) || !PosixMutex{mutex}.is_plain() ||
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
  const Found found = signal_seat(seat, condition);
  if (found == Found::kStalled) return next::cond_broadcast(condition);
  const auto has_left = [&] { return seat.word.load(kRelaxed) != word_of(condition, kSignalled); };
  if (found == Found::kPoller && (is_alone || await_step(has_left))) return 0;
  return wake_in_glibc(condition, next::cond_signal);
}

int broadcast_condition(pthread_cond_t* condition) {
  Seat& seat = seat_of(condition);
  if (!is_taken_for(seat, condition)) return wake_in_glibc(condition, next::cond_broadcast);
  const bool is_alone = is_private_and_idle(condition);
  std::uintptr_t polling = word_of(condition, kPolling);
  std::uintptr_t claimed = word_of(condition, kClaimed);
  if (!is_alone && seat.word.compare_exchange_strong(polling, claimed)) {
    const int result = next::cond_broadcast(condition);
    seat.word.compare_exchange_strong(claimed, word_of(condition, kSignalled));
    return result;
  }
  const bool is_done = signal_seat(seat, condition) == Found::kPoller && is_alone;
  return is_done ? 0 : wake_in_glibc(condition, next::cond_broadcast);
}

// Like glibc, it waits until no waiter can touch the condition any more.
int destroy_condition(pthread_cond_t* condition) {
  const Seat& seat = seat_of(condition);
  const auto is_clear = [&] { return !seat.hides_waiter_of(condition); };
  if (!is_clear()) {
    free_seats_if_forked();
    poll_for_step(is_clear);
    while (!is_clear()) nap();
  }
  return next::cond_destroy(condition);
}

}  // namespace parklot::internal::preload
