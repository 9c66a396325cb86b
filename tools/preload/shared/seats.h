// The table of seats, in which the waiters of condition variables poll. condition.h has the
// protocol.
#ifndef PARKLOT_TOOLS_PRELOAD_SHARED_SEATS_H_
#define PARKLOT_TOOLS_PRELOAD_SHARED_SEATS_H_

#include <pthread.h>

#include <array>
#include <atomic>
#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/next.h"
#include "parklot/tools/preload/waiting.h"

namespace parklot::internal::preload {

// The low bits of a seat's word. The rest is the address of the condition.
enum Stage : std::uintptr_t {
  kPolling = 0,
  kSignalled = 1,  // The waiter has yet to notice.
  kEntering = 2,   // It is on its way into glibc's wait, or in it.
  kClaimed = 3,    // A broadcast has it, and is waking the waiters in glibc first.
};

inline constexpr std::uintptr_t kStages = 3;

inline std::uintptr_t word_of(const pthread_cond_t* condition, Stage stage) {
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
  // While a broadcaster has claimed the waiter, or is about to, this names the condition. If that
  // thread stands still, the waiter returns without it, and may go on to destroy the condition. The
  // destruction then waits until the broadcaster has cleared this.
  std::atomic<const pthread_cond_t*> broadcast;
  pthread_mutex_t door;
};

inline constexpr unsigned kSeatBits = 8;
inline constinit std::array<Seat, 1U << kSeatBits> seats{};

inline Seat& seat_of(const pthread_cond_t* condition) {
  return seats[hash_of(condition, kSeatBits)];
}

// A forked child inherits the seats of threads that it does not have. This installs a fork handler
// that frees them, and returns false if it cannot.
bool free_seats_at_each_fork();

// Another library's fork handler may run before that one. So call this before starting a thread, or
// waiting for a seat to be left.
void free_seats_if_forked();

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_SHARED_SEATS_H_
