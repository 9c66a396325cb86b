// The table of seats, in which the waiters of condition variables poll. condition.h has the
// protocol.
#ifndef PARKLOT_TOOLS_PRELOAD_SHARED_SEATS_H_
#define PARKLOT_TOOLS_PRELOAD_SHARED_SEATS_H_

#include <pthread.h>

#include <array>
#include <atomic>
#include <cstdint>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/next.h"

namespace parklot::internal::preload {

// From its lowest bit up, a seat's word holds a stage, the rest of the condition's address, kLeft,
// and a count of marks.
enum Stage : std::uintptr_t {
  kPolling = 0,
  kSignalled = 1,  // The waiter has yet to notice.
  kEntering = 2,   // It is on its way into glibc's wait, or in it.
  kClaimed = 3,    // A broadcast has it, and is waking the waiters in glibc first.
};

inline constexpr std::uintptr_t kStages = 3;
// The waiter has gone. Linux gives a program no address this high unless it asks for one.
inline constexpr std::uintptr_t kLeft = std::uintptr_t{1} << 47;
inline constexpr std::uintptr_t kOneMark = kLeft << 1;
inline constexpr std::uintptr_t kMarks = ~(kOneMark - 1);

inline std::uintptr_t word_of(const pthread_cond_t* condition, Stage stage) {
  return reinterpret_cast<std::uintptr_t>(condition) | stage;
}

inline bool fits_in_word(const pthread_cond_t* condition) {
  return word_of(condition, kPolling) < kLeft;
}

// A seat is free again once its waiter has left and its last mark is gone. A signaller without a
// mark may be late, and find the seat in other hands. At worst that wakes a waiter for nothing.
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

  // The word without its marks. It has none while the waiter polls.
  [[nodiscard]] std::uintptr_t state(std::memory_order order) const {
    return word.load(order) & ~kMarks;
  }

  // If the state is `from`, changes it to `to` and adds a mark, in one step. So it fails once the
  // waiter has left.
  [[nodiscard]] bool mark(std::uintptr_t from, std::uintptr_t to) {
    std::uintptr_t seen = word.load(kRelaxed);
    while ((seen & ~kMarks) == from) {
      if (word.compare_exchange_weak(seen, (seen & kMarks) + kOneMark + to)) return true;
    }
    return false;
  }

  void unmark() { free_if_unused(word.fetch_sub(kOneMark) - kOneMark); }

  void leave() { free_if_unused(word.fetch_add(kLeft) + kLeft); }

  // Turns kClaimed into kSignalled, unless another broadcaster has. The caller must have a mark.
  void signal_claimed() { word.fetch_and(~(kClaimed ^ kSignalled)); }

  // Whether the condition may yet be touched by a signaller with a mark, or by a waiter that glibc
  // does not know of.
  [[nodiscard]] bool hides_user_of(const pthread_cond_t* condition) const {
    const std::uintptr_t now = word.load(kAcquire);
    if ((now & ~(kStages | kLeft | kMarks)) != word_of(condition, kPolling)) return false;
    if ((now & kMarks) != 0) return true;
    return (now & kLeft) == 0 && ((now & kStages) != kEntering || door_owner() != 0);
  }

  // No other thread changes a word that has kLeft and no marks.
  void free_if_unused(std::uintptr_t now) {
    if ((now & (kLeft | kMarks)) == kLeft) word.store(0, kRelease);
  }

  std::atomic<std::uintptr_t> word;  // Zero if it is free.
  pthread_mutex_t door;
};

inline constexpr unsigned kSeatBits = 8;
inline constinit std::array<Seat, 1U << kSeatBits> seats{};

inline Seat& seat_of(const pthread_cond_t* condition) {
  return seats[hash_of_address(condition, kSeatBits)];
}

// A forked child inherits the seats of threads that it does not have. This installs a fork handler
// that frees them, and returns false if it cannot.
bool free_seats_at_each_fork();

// Another library's fork handler may run before that one. So call this before starting a thread, or
// waiting for a seat to be left.
void free_seats_if_forked();

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_SHARED_SEATS_H_
