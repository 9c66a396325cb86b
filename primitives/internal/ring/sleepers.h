// The threads that wait on one ring.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_

#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/functional/function_ref.h"
#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/heat.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/ring/parts.h"
#include "parklot/primitives/mutex.h"

namespace parklot::internal {

// A thread sets its side's flag and then looks at the ring; an operation changes the ring and then
// looks at the flags. Waking clears the flag, so operations stay cheap while the woken thread is on
// its way. If others still sleep, that thread has the duty of setting the flag again when it is
// done, and of waking the next if there is more to do. A flag may be set with nobody there.
class PARKLOT_INTERNAL_API RingSleepers {
 public:
  using Sides = std::uint8_t;
  static constexpr Sides kConsumers = 1;
  static constexpr Sides kProducers = 2;
  static constexpr Sides kOverwriters = 4;  // They may be waiting for either kind of operation.

  // One blocking operation.
  struct Task {
    Sides side;
    absl::FunctionRef<bool()> attempt;  // True if the operation is over, one way or the other.
    absl::FunctionRef<Outlook()> outlook;
    absl::FunctionRef<bool()> stop_requested;
  };

  // What one waiter remembers between its parks.
  class PARKLOT_INTERNAL_API Sleeper {
   public:
    Sleeper(RingSleepers& sleepers, Sides side) noexcept : sleepers_(&sleepers), side_(side) {}

    // Before each park. Returns the park token.
    Token prepare() noexcept;
    // Under the queue's lock: whether to park.
    bool validate(absl::FunctionRef<Outlook()> outlook) noexcept;
    void on_wake(Token wake) noexcept;
    // When the operation is over, however it ended.
    void leave(absl::FunctionRef<Outlook()> outlook) noexcept;

   private:
    Outlook announce(absl::FunctionRef<Outlook()> outlook) noexcept;

    RingSleepers* sleepers_;
    Sides side_;
    bool needs_pin_ = false;
    bool has_duty_ = false;
    std::optional<HeatPin> pin_;
  };

  [[nodiscard]] Key key(Sides side) const noexcept;

  void notify(Sides sides) noexcept {
    const Sides asleep = flags_.load(kSeqCst) & sides;
    if (asleep != 0) [[unlikely]] {
      wake(asleep);
    }
  }

  // Polls `task` for a moment; true if it ended. `gap` is how long this side has learnt to stay
  // away before the first poll, and `can_do(n)` says whether that has let a batch of n build up.
  static bool spin(const Task& task, Atomic<std::uintptr_t>& gap,
                   absl::FunctionRef<bool(std::size_t)> can_do) noexcept;

  // Sleeps and tries until `task` ends, is stopped, or reaches the deadline.
  void sleep(const Task& task, const Deadline& deadline) noexcept;

  // Polls and then sleeps, until `task` ends.
  void finish(const Task& task) noexcept;

  // Makes every sleeper of one side look again.
  void wake_all(Sides side) const noexcept;

  // Set before the ring is closed, so that polling need not read the producers' cache line.
  void announce_closing() noexcept { flags_.fetch_or(kClosing, kRelaxed); }
  [[nodiscard]] bool may_be_closed() const noexcept {
    return (flags_.load(kRelaxed) & kClosing) != 0;
  }

  // Held to evict an item and to close, so that an eviction is always followed by its push.
  Mutex eviction;

 private:
  static constexpr Sides kClosing = 8;

  void wake(Sides sides) noexcept;

  Atomic<Sides> flags_{0};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_SLEEPERS_H_
