// A counting semaphore in four bytes.
#ifndef PARKLOT_PRIMITIVES_SEMAPHORE_H_
#define PARKLOT_PRIMITIVES_SEMAPHORE_H_

#include <cstddef>
#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/deferred_wake.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/parking/key.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/stop_token.h"

namespace parklot {

namespace internal {
class AcquireSteps;
}  // namespace internal

// Has the interface of std::counting_semaphore. A running thread may take a permit ahead of a
// parked one, but a waiter that keeps losing is handed a permit. A thread that has acquired may
// free the semaphore before the release() has returned. A signal handler may call release(), except
// with the pthreads back end.
//
//   parklot::Semaphore connections(16);
//   connections.acquire();
//   ...
//   connections.release();
class PARKLOT_INTERNAL_API Semaphore {
 public:
  static constexpr std::ptrdiff_t(max)() noexcept { return INT32_MAX; }

  constexpr explicit Semaphore(std::ptrdiff_t permits = 0) noexcept
      : state_(static_cast<std::uint32_t>(permits) * kPermit) {
    if (permits < 0 || permits > (max)()) internal::fatal("a Semaphore's count must be 0 to max()");
  }
  Semaphore(const Semaphore&) = delete;
  Semaphore& operator=(const Semaphore&) = delete;

  void acquire() noexcept {
    if (!try_acquire()) acquire_slow(Deadline::never());
  }

  // Never fails while there is a permit.
  [[nodiscard]] bool try_acquire() noexcept {
    for (std::uint32_t state = state_.load(internal::kRelaxed); state >= kPermit;) {
      // Acquire: pairs with the release in release().
      if (state_.compare_exchange_weak(state, state - kPermit, internal::kAcquire,
                                       internal::kRelaxed)) {
        return true;
      }
    }
    return false;
  }

  // The result may be ignored, as when the semaphore only cuts a sleep short.
  template <internal::Duration Span>
  bool try_acquire_for(const Span& timeout) noexcept {
    return try_acquire() || acquire_slow(Deadline::after(timeout));
  }

  template <internal::TimePoint Time>
  bool try_acquire_until(const Time& deadline) noexcept {
    return try_acquire() || acquire_slow(Deadline::at(deadline));
  }

  // These also give up, and return false, when a stop is requested through the std::stop_token. If
  // there is a permit they take it, even after a stop.
  [[nodiscard]] bool acquire(const internal::StopToken& stop) noexcept {
    return try_acquire_until(Deadline::never(), stop);
  }

  template <internal::Duration Span>
  bool try_acquire_for(const Span& timeout, const internal::StopToken& stop) noexcept {
    return try_acquire() || acquire_or_stop(Deadline::after(timeout), stop);
  }

  template <internal::TimePoint Time>
  bool try_acquire_until(const Time& deadline, const internal::StopToken& stop) noexcept {
    return try_acquire() || acquire_or_stop(Deadline::at(deadline), stop);
  }

  void release(std::ptrdiff_t permits = 1) noexcept {
    for (std::uint32_t state = state_.load(internal::kRelaxed); (state & kParked) == 0;) {
      if (state_.compare_exchange_weak(state, plus(state, permits), internal::kRelease,
                                       internal::kRelaxed)) {
        return;
      }
    }
    release_and_wake(permits);
  }

 private:
  friend class internal::AcquireSteps;

  // kParked changes only under the queue's lock, and is set whenever a thread is queued. It may be
  // set with nobody there: the next release clears it.
  static constexpr std::uint32_t kParked = 1;
  static constexpr std::uint32_t kPermit = 2;

  class Wait;

  // What a waiter's park token points to. While it is queued, the queue's lock guards the flags.
  struct PARKLOT_INTERNAL_API Waiting : internal::lot::WakeTest {
    Waiting() noexcept : WakeTest{take_if_permitted} {}
    static FilterOp take_if_permitted(WakeTest& self, const void* semaphore,
                                      std::size_t& woken) noexcept;

    internal::Plain<bool> is_starving{false};
    internal::Plain<bool> has_permit{false};  // A release has handed it one.
  };

  static std::uint32_t plus(std::uint32_t state, std::ptrdiff_t permits) noexcept {
    if (permits < 0 || permits > (max)() - static_cast<std::ptrdiff_t>(state / kPermit)) {
      internal::fatal("a Semaphore was released by a negative count, or beyond max()");
    }
    return state + static_cast<std::uint32_t>(permits) * kPermit;
  }

  [[nodiscard]] Key key() const noexcept { return {this, internal::KeyKind::kSemaphore}; }
  // Release: see lot::defer_wake().
  bool mark_if_empty() noexcept { return state_.fetch_or(kParked, internal::kRelease) < kPermit; }
  bool acquire_slow(const Deadline& deadline, internal::Sleeper* sleeper = nullptr) noexcept;

  bool acquire_or_stop(const Deadline& deadline, const internal::StopToken& stop) noexcept {
    return internal::wait_within(deadline, stop, [this](internal::WaitLimit& limit) {
      return !limit.is_reached() && acquire_slow(limit.deadline(), limit.sleeper());
    });
  }

  void release_and_wake(std::ptrdiff_t permits) noexcept;

  internal::Atomic<std::uint32_t> state_;
};

static_assert(sizeof(Semaphore) == 4);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_SEMAPHORE_H_
