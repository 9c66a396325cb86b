#include "parklot/parking/deadline.h"

#include <array>
#include <chrono>
#include <cstdint>
#include <limits>

#include "absl/time/time.h"
#include "gtest/gtest.h"
#include "parklot/parking/absl_time.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/saturating.h"
#include "parklot/tests/support/clock.h"
#include "parklot/tests/support/watchdog.h"

namespace {

// As a library of checked integers might define it.
struct WrappedCount {
  template <typename Number>
  constexpr explicit WrappedCount(Number number) : value(static_cast<std::int64_t>(number)) {}
  constexpr explicit operator long double() const { return static_cast<long double>(value); }

  std::int64_t value;
};

}  // namespace

template <>
struct std::numeric_limits<WrappedCount> : std::numeric_limits<std::int64_t> {
  static constexpr WrappedCount lowest() { return WrappedCount(INT64_MIN); }
  static constexpr WrappedCount max() { return WrappedCount(INT64_MAX); }
};

namespace parklot::test {
namespace {

using namespace std::chrono;
using internal::Alarm;
using internal::kMaxNanos;
using internal::kMinNanos;
using internal::to_nanos;
using Real = std::numeric_limits<double>;

Alarm alarm_of(const Deadline& deadline) { return internal::DeadlineAccess::alarm(deadline); }

TEST(Saturating, RoundsUp) {
  using Picos = duration<std::int64_t, std::pico>;
  using Thirds = duration<int, std::ratio<1, 3>>;
  EXPECT_EQ(to_nanos(Picos(1)), 1);
  EXPECT_EQ(to_nanos(Picos(1000)), 1);
  EXPECT_EQ(to_nanos(Picos(-1999)), -1);
  EXPECT_EQ(to_nanos(Thirds(1)), 333'333'334);
  EXPECT_EQ(to_nanos(Thirds(-1)), -333'333'333);
  EXPECT_EQ(to_nanos(duration<double, std::nano>(1.25)), 2);
  EXPECT_EQ(to_nanos(duration<double>(Real::min())), 1);
  EXPECT_EQ(to_nanos(duration<std::uint64_t, std::pico>::max()), 18'446'744'073'709'552);
}

TEST(Saturating, StopsAtTheEndsOfTheRange) {
  EXPECT_EQ(to_nanos(seconds(9'223'372'036)), 9'223'372'036'000'000'000);
  EXPECT_EQ(to_nanos(seconds(9'223'372'037)), kMaxNanos);
  EXPECT_EQ(to_nanos(seconds(-9'223'372'037)), kMinNanos);
  EXPECT_EQ(to_nanos(duration<std::uint64_t, std::nano>::max()), kMaxNanos);
  EXPECT_EQ(to_nanos(duration<double>(Real::infinity())), kMaxNanos);
  EXPECT_EQ(to_nanos(duration<double>(Real::quiet_NaN())), kMinNanos);
  EXPECT_EQ(internal::saturating_add(kMaxNanos - 1, 2), kMaxNanos);
  EXPECT_EQ(internal::saturating_add(-3, 2), -1);
}

TEST(Saturating, UsesTheWholeRangeOfUnsignedTicks) {
  using Ticks = duration<std::uint64_t, std::nano>;
  // As a constant, so that a signed overflow on the way does not compile.
  constexpr auto kTicks = internal::saturating_ceil<Ticks>(seconds(10'000'000'000));
  EXPECT_EQ(kTicks.count(), 10'000'000'000'000'000'000U);
}

TEST(Saturating, KeepsTheSignOfTicksThatAreAClass) {
  EXPECT_EQ(internal::saturating_ceil<duration<WrappedCount>>(-5001ms).count().value, -5);
}

TEST(Deadline, NeverAndMaxDoNotExpire) {
  static_assert(Deadline().is_never() && Deadline::never().is_never());
  const std::array deadlines{
      Deadline::never(), Deadline::after(hours::max()), Deadline::after(nanoseconds::max()),
      Deadline::at(steady_clock::time_point::max()), Deadline::at(sys_days::max())};
  for (const Deadline& deadline : deadlines) {
    EXPECT_TRUE(deadline.is_never());
    EXPECT_FALSE(deadline.expired());
  }
  EXPECT_FALSE(Deadline::after(1h).is_never());
  EXPECT_FALSE(Deadline::after(1h).expired());
}

TEST(Deadline, SleepsOnTheClockThatItWasGiven) {
  const Alarm wall = alarm_of(Deadline::at(sys_seconds(5s)));
  EXPECT_EQ(wall.clock, Alarm::kWall);
  EXPECT_EQ(wall.time, 5'000'000'000);
  const Alarm steady = alarm_of(Deadline::at(steady_clock::time_point(5s)));
  EXPECT_EQ(steady.clock, Alarm::kSteady);
  EXPECT_EQ(steady.time, 5'000'000'000);
  EXPECT_EQ(alarm_of(Deadline::after(1s)).clock, Alarm::kSteady);
}

TEST(Deadline, FollowsAForeignClockAndRoundsUpToItsTick) {
  const Deadline deadline = Deadline::at(JumpingClock::now() + 1001ns);
  JumpingClock::jump(1us);
  EXPECT_FALSE(deadline.expired());
  JumpingClock::jump(1us);
  EXPECT_TRUE(deadline.expired());
  JumpingClock::jump(-1h);
  EXPECT_FALSE(deadline.expired());
  EXPECT_EQ(alarm_of(Deadline::at(JumpingClock::time_point::max())).time, kMaxNanos);
}

template <typename Rep>
struct ClockAtTen {
  using duration = std::chrono::duration<Rep>;
  using rep = Rep;
  using period = typename duration::period;
  using time_point = std::chrono::time_point<ClockAtTen>;
  static constexpr bool is_steady = false;
  static time_point now() { return time_point(duration(10)); }
};

template <typename Clock>
void check_clock_at_ten() {
  EXPECT_TRUE(Deadline::at(time_point<Clock, seconds>(-5s)).expired());
  EXPECT_TRUE(Deadline::at(time_point<Clock, seconds>(10s)).expired());
  EXPECT_FALSE(Deadline::at(time_point<Clock, milliseconds>(10'001ms)).expired());
  EXPECT_FALSE(Deadline::at(time_point<Clock, hours>::max()).expired());
}

TEST(Deadline, TakesClocksWithUnusualTicks) {
  check_clock_at_ten<ClockAtTen<std::uint16_t>>();
  check_clock_at_ten<ClockAtTen<std::uint64_t>>();
  check_clock_at_ten<ClockAtTen<float>>();
}

TEST(Deadline, TakesAClockWithTicksOf128Bits) {
#ifdef __SIZEOF_INT128__
  check_clock_at_ten<ClockAtTen<__int128_t>>();
  using Ticks = duration<__int128_t>;
  constexpr Ticks kTooFineForALongDouble((__int128_t{1} << 120) + 1);
  EXPECT_TRUE(internal::saturating_ceil<Ticks>(kTooFineForALongDouble) == kTooFineForALongDouble);
#else
  GTEST_SKIP() << "this target has no integer of 128 bits";
#endif
}

TEST(Deadline, RoundsUpToAFloatingTick) {
  using Clock = ClockAtTen<float>;
  EXPECT_FALSE(Deadline::at(time_point<Clock, nanoseconds>(10s + 1ns)).expired());
}

#ifdef PARKLOT_TEST_WITHOUT_ABSL_TIME
TEST(AbslTime, Works) { GTEST_SKIP() << "Abseil's time library is not built for this target"; }
#else
TEST(AbslTime, SaturatesAndRoundsUp) {
  EXPECT_TRUE(Deadline::after(absl::InfiniteDuration()).is_never());
  EXPECT_TRUE(Deadline::at(absl::InfiniteFuture()).is_never());
  EXPECT_TRUE(Deadline::after(-absl::InfiniteDuration()).expired());
  EXPECT_TRUE(Deadline::after(absl::ZeroDuration()).expired());
  EXPECT_TRUE(Deadline::at(absl::InfinitePast()).expired());
  const Alarm alarm = alarm_of(Deadline::at(absl::UnixEpoch() + absl::Nanoseconds(1.25)));
  EXPECT_EQ(alarm.clock, Alarm::kWall);
  EXPECT_EQ(alarm.time, 2);
}

TEST(AbslTime, BoundsAPark) {
  const auto start = steady_clock::now();
  const auto result = park(&start, [] { return true; }, Deadline::after(absl::Milliseconds(2)));
  EXPECT_EQ(result.status, ParkStatus::kTimedOut);
  EXPECT_GE(steady_clock::now() - start, 2ms);
}
#endif

}  // namespace
}  // namespace parklot::test
