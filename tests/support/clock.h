// A clock that a test moves by hand.
#ifndef PARKLOT_TESTS_SUPPORT_CLOCK_H_
#define PARKLOT_TESTS_SUPPORT_CLOCK_H_

#include <atomic>
#include <chrono>
#include <cstdint>

namespace parklot::test {

// Stands still between jumps, so a wait that times out by any other clock is caught.
class JumpingClock {
 public:
  using duration = std::chrono::microseconds;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = std::chrono::time_point<JumpingClock>;
  static constexpr bool is_steady = false;

  static time_point now() noexcept {
    ++readings_;
    return time_point(duration(ticks_.load()));
  }

  static void jump(duration by) noexcept { ticks_ += by.count(); }

  // How often now() has been called. It rises while a waiter keeps checking its deadline.
  static std::int64_t readings() noexcept { return readings_; }

 private:
  static inline std::atomic<rep> ticks_{0};
  static inline std::atomic<std::int64_t> readings_{0};
};

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_CLOCK_H_
