// A flag that threads can wait for, in one byte.
#ifndef PARKLOT_PRIMITIVES_EVENT_H_
#define PARKLOT_PRIMITIVES_EVENT_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/deferred_wake.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/stop_token.h"

namespace parklot {

namespace internal {
class EventSteps;
}  // namespace internal

// Stays set until it is reset. set() releases every thread that is parked at that moment, however
// soon a reset() follows. A thread whose wait has ended may free the event before the set() has
// returned, if no other thread is still waiting. A signal handler may call set(), except with the
// pthreads back end.
//
//   constinit parklot::Event started;
//
//   started.wait();                         started.set();
class PARKLOT_INTERNAL_API Event {
 public:
  constexpr Event() noexcept = default;
  Event(const Event&) = delete;
  Event& operator=(const Event&) = delete;

  void set() noexcept {
    for (std::uint8_t state = 0; (state & (kParked | kOwed)) == 0;) {
      // Release: pairs with the acquire in is_set().
      if (state_.compare_exchange_weak(state, state | kSet, internal::kRelease, internal::kRelaxed))
        return;
    }
    set_and_wake();
  }

  // After a reset, the thread sees what was done before every set() that it has undone.
  void reset() noexcept { state_.fetch_and(kParked | kOwed, internal::kAcquire); }

  [[nodiscard]] bool is_set() const noexcept {
    return (state_.load(internal::kAcquire) & kSet) != 0;
  }

  void wait() const noexcept { static_cast<void>(wait_until(Deadline::never())); }

  // False if the time ran out first.
  template <internal::Duration Span>
  [[nodiscard]] bool wait_for(const Span& timeout) const noexcept {
    return is_set() || wait_slow(Deadline::after(timeout));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool wait_until(const Time& deadline) const noexcept {
    return is_set() || wait_slow(Deadline::at(deadline));
  }

  // These also give up, and return false, when a stop is requested through the std::stop_token. If
  // they need not wait they return true, even after a stop.
  [[nodiscard]] bool wait(const internal::StopToken& stop) const noexcept {
    return wait_until(Deadline::never(), stop);
  }

  template <internal::Duration Span>
  [[nodiscard]] bool wait_for(const Span& timeout, const internal::StopToken& stop) const noexcept {
    return is_set() || wait_or_stop(Deadline::after(timeout), stop);
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool wait_until(const Time& deadline,
                                const internal::StopToken& stop) const noexcept {
    return is_set() || wait_or_stop(Deadline::at(deadline), stop);
  }

 private:
  friend class internal::EventSteps;

  // kParked comes with no other bit. It is set under the queue's lock, and may stay with nobody
  // there. event.cc explains kOwed.
  static constexpr std::uint8_t kSet = 1;
  static constexpr std::uint8_t kParked = 2;
  static constexpr std::uint8_t kOwed = 4;

  enum class Readiness : std::uint8_t { kPark, kIsSet, kTryAgain };

  [[nodiscard]] Key key() const noexcept { return {this, internal::KeyKind::kEvent}; }
  // Before each park. Returns the park token.
  [[nodiscard]] Token prepare_to_park() const noexcept;
  void wake_if_owed() const noexcept;
  // Under the queue's lock.
  [[nodiscard]] Readiness mark_if_unset() const noexcept;
  bool wait_slow(const Deadline& deadline, internal::Sleeper* sleeper = nullptr) const noexcept;

  bool wait_or_stop(const Deadline& deadline, const internal::StopToken& stop) const noexcept {
    return internal::wait_within(deadline, stop, [this](internal::WaitLimit& limit) {
      return !limit.is_reached() && wait_slow(limit.deadline(), limit.sleeper());
    });
  }

  void set_and_wake() noexcept;

  mutable internal::Atomic<std::uint8_t> state_{0};
};

static_assert(sizeof(Event) == 1);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_EVENT_H_
