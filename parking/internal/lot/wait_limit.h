// What ends a wait early: its deadline, or a stop request.
//
// Every primitive already copes with a waiter that times out at any moment. So a stop request is
// made to look like a timeout, and needs nothing more of the primitive. The thread sleeps through
// its WaitLimit, which reports that the time is up once a stop has been requested. If the thread is
// asleep by then, the stop must wake it:
//
//   sleep                                     stop
//     state = the word to sleep on              state = stopped
//     (if it is stopped: return)                if it was a word:
//     sleep while the word is unchanged           clear the word's kAsleepBit
//     state = awake                               say that we are done with the word
//     (if it is stopped: wait until the           wake the thread
//      stop is done with the word)
//
// Changing the word catches a thread that was just about to sleep. The word lives on that thread's
// stack, which is why the thread waits for the stop to be done with it.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_WAIT_LIMIT_H_
#define PARKLOT_PARKING_INTERNAL_LOT_WAIT_LIMIT_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/stop_ref.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

class PARKLOT_INTERNAL_API WaitLimit {
 public:
  explicit WaitLimit(const Deadline& deadline) noexcept : deadline_(deadline) {}
  WaitLimit(const WaitLimit&) = delete;
  WaitLimit& operator=(const WaitLimit&) = delete;

  // Whether the deadline has passed or a stop has been requested.
  [[nodiscard]] bool is_reached() const noexcept;

  // A park that is given these two times out at the limit.
  [[nodiscard]] const Deadline& deadline() const noexcept { return deadline_; }
  Sleeper* sleeper() noexcept { return &sleeper_; }

  // Like sleep_on(), but returns false at once if the limit has been reached. `expected` must have
  // kAsleepBit, which a stop clears.
  bool sleep(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) noexcept;

 private:
  friend struct StopWait;

  static constexpr std::uintptr_t kAwake = 0;
  static constexpr std::uintptr_t kStopped = 1;

  struct Sleep {
    WaitLimit* limit;
    bool operator()(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) const {
      return limit->sleep(word, expected, alarm);
    }
  };

  Deadline deadline_;
  // kAwake, kStopped, or the address of the word on which the thread sleeps.
  Atomic<std::uintptr_t> state_{kAwake};
  WakeSignal stop_is_done_;
  Sleep sleep_{this};
  Sleeper sleeper_{sleep_};
};

// Returns what `wait` does, which is given the limit that these two make.
PARKLOT_INTERNAL_API bool wait_within(const Deadline& deadline, StopRef stop,
                                      absl::FunctionRef<bool(WaitLimit&)> wait) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_WAIT_LIMIT_H_
