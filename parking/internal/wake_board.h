// Waking many threads at once, with the help of those that are already awake.
//
// A wake is a signal, which is cheap, and then a system call if the waiter is asleep, which is not.
// A waker that made a hundred such calls in turn would keep the last sleeper waiting for all of
// them. So it sends every signal itself, and only lists the sleepers' addresses on a "board" in the
// process's table. It then works through that list, and each thread that wakes takes a few entries
// too. The number of threads at work grows exponentially.
//
// A helper may lose its CPU at any moment, so the waker leaves nothing to it. A helper marks an
// entry only after making the call. When all entries have been taken, the waker repeats the call
// for each that is not marked. (Where wake_one() itself takes a lock, a helper can still hold it up
// there.)
//
// A helper may be so late that the board has been used again. Its call is then a spurious wake,
// which every sleeper tolerates, and it touches no Waiter. Its mark carries the number of its own
// "round", and so means nothing to a later one.
#ifndef PARKLOT_PARKING_INTERNAL_WAKE_BOARD_H_
#define PARKLOT_PARKING_INTERNAL_WAKE_BOARD_H_

#include <cstdint>

#include "parklot/parking/internal/process_state.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// The waker's side. If another waker has the bucket's board, it makes each call at once.
class PARKLOT_INTERNAL_API SharedWakes {
 public:
  explicit SharedWakes(std::uint32_t bucket) noexcept;
  SharedWakes(const SharedWakes&) = delete;
  SharedWakes& operator=(const SharedWakes&) = delete;

  // When it returns, wake_one() has been called for every word.
  ~SharedWakes();

  // The batch may be asked to help only if this is true.
  [[nodiscard]] bool has_board() const noexcept { return board_ != nullptr; }

  void add(const Atomic<std::uint32_t>* word) noexcept;

 private:
  void work_through() noexcept;

  WakeBoard* board_;
  std::uint32_t count_ = 0;
};

// For a thread that a SharedWakes has woken from that bucket.
void help_to_wake(std::uint32_t bucket) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_WAKE_BOARD_H_
