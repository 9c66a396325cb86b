// A single-use countdown in four bytes.
#ifndef PARKLOT_PRIMITIVES_LATCH_H_
#define PARKLOT_PRIMITIVES_LATCH_H_

#include <cstddef>
#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/stop_token.h"

namespace parklot {

// Has the interface of std::latch, and timed waits. A thread whose wait has ended may free the
// latch before the last count_down() has returned, if no other thread is still waiting. A signal
// handler may call count_down(), except with the pthreads back end.
//
//   parklot::Latch loaded(files.size());
//   for (auto& file : files) pool.run([&] { load(file); loaded.count_down(); });
//   loaded.wait();
class PARKLOT_INTERNAL_API Latch {
 public:
  static constexpr std::ptrdiff_t(max)() noexcept { return INT32_MAX; }

  constexpr explicit Latch(std::ptrdiff_t expected) noexcept
      : state_(static_cast<std::uint32_t>(expected) * kOne) {
    if (expected < 0 || expected > (max)()) internal::fatal("a Latch's count must be 0 to max()");
  }
  Latch(const Latch&) = delete;
  Latch& operator=(const Latch&) = delete;

  void count_down(std::ptrdiff_t count = 1) noexcept;

  // Whether the count has reached zero.
  [[nodiscard]] bool try_wait() const noexcept {
    // Acquire: pairs with the release of every count_down().
    return state_.load(internal::kAcquire) < kOne;
  }

  void wait() const noexcept { static_cast<void>(wait_until(Deadline::never())); }

  // False if the time ran out first.
  template <internal::Duration Span>
  [[nodiscard]] bool wait_for(const Span& timeout) const noexcept {
    return try_wait() || wait_slow(Deadline::after(timeout));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool wait_until(const Time& deadline) const noexcept {
    return try_wait() || wait_slow(Deadline::at(deadline));
  }

  // These also give up, and return false, when a stop is requested through the std::stop_token. If
  // they need not wait they return true, even after a stop.
  [[nodiscard]] bool wait(const internal::StopToken& stop) const noexcept {
    return wait_until(Deadline::never(), stop);
  }

  template <internal::Duration Span>
  [[nodiscard]] bool wait_for(const Span& timeout, const internal::StopToken& stop) const noexcept {
    return try_wait() || wait_or_stop(Deadline::after(timeout), stop);
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool wait_until(const Time& deadline,
                                const internal::StopToken& stop) const noexcept {
    return try_wait() || wait_or_stop(Deadline::at(deadline), stop);
  }

  void arrive_and_wait(std::ptrdiff_t count = 1) noexcept {
    count_down(count);
    wait();
  }

 private:
  static constexpr std::uint32_t kParked = 1;  // Some thread has parked. Never cleared.
  static constexpr std::uint32_t kOne = 2;

  bool wait_slow(const Deadline& deadline, internal::Sleeper* sleeper = nullptr) const noexcept;

  bool wait_or_stop(const Deadline& deadline, const internal::StopToken& stop) const noexcept {
    return internal::wait_within(deadline, stop, [this](internal::WaitLimit& limit) {
      return !limit.is_reached() && wait_slow(limit.deadline(), limit.sleeper());
    });
  }

  mutable internal::Atomic<std::uint32_t> state_;
};

static_assert(sizeof(Latch) == 4);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_LATCH_H_
