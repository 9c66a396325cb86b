// Conversions between std::chrono durations that round up and never overflow.
#ifndef PARKLOT_PLATFORM_INTERNAL_SATURATING_H_
#define PARKLOT_PLATFORM_INTERNAL_SATURATING_H_

#include <cstdint>
#include <limits>
#include <ratio>
#include <type_traits>

// For std::chrono's durations, time points and clocks. libstdc++ has those in a header apart. Its
// <chrono> brings string streams too, and takes longer to compile than all else in mutex.h.
#if defined(__GLIBCXX__) && __has_include(<bits/chrono.h>)
#include <bits/chrono.h>
#else
#include <chrono>
#endif

#include "parklot/platform/internal/os.h"

namespace parklot::internal {

inline constexpr Nanos kMaxNanos = (std::numeric_limits<Nanos>::max)();
inline constexpr Nanos kMinNanos = (std::numeric_limits<Nanos>::min)();

// `from` rounded up to a `To`, or the nearer end of To's range. NaN gives min().
template <typename To, typename Rep, typename Period>
constexpr To saturating_ceil(std::chrono::duration<Rep, Period> from) noexcept {
  using ToRep = typename To::rep;
  using Scale = std::ratio_divide<Period, typename To::period>;
  // std::is_integral and std::is_signed are false for a class that acts as an integer, and for
  // __int128 unless GNU extensions are on. The limits know both.
  using ToLimits = std::numeric_limits<ToRep>;
  if constexpr (std::is_same_v<To, decltype(from)> && ToLimits::is_integer) {
    return from;
  } else {
    const long double ticks = static_cast<long double>(from.count()) *
                              static_cast<long double>(Scale::num) /
                              static_cast<long double>(Scale::den);
    // The margin covers the rounding of `ticks` where long double has only 53 bits.
    constexpr long double kMargin = 1 - 0x1p-50L;
    if (ticks >= static_cast<long double>((To::max)().count()) * kMargin) return (To::max)();
    if (!(ticks > static_cast<long double>((To::min)().count()) * kMargin)) return (To::min)();

    if constexpr (std::is_floating_point_v<ToRep>) {
      // The cast picks the nearest value, which may be below. A step of epsilon passes the next.
      const auto nearest = static_cast<ToRep>(ticks);
      if (static_cast<long double>(nearest) >= ticks) return To(nearest);
      const ToRep size = nearest < 0 ? -nearest : nearest;
      return To(nearest + size * ToLimits::epsilon() + (ToLimits::min)());
    } else if constexpr (!ToLimits::is_integer) {
      return To(static_cast<ToRep>(ticks));
    } else if constexpr (std::is_integral_v<Rep> && sizeof(Rep) <= sizeof(std::intmax_t) &&
                         Scale::num <= INTMAX_MAX / Scale::den) {
      // Exact. `Wide` holds both the count and the result, and dividing first keeps both products
      // in range. If either type is unsigned, the count is not negative here.
      using Word = std::conditional_t<std::is_signed_v<Rep> && ToLimits::is_signed, std::intmax_t,
                                      std::uintmax_t>;
      using Wide = std::conditional_t<(sizeof(ToRep) > sizeof(Word)), ToRep, Word>;
      constexpr auto kNum = static_cast<Wide>(Scale::num);
      constexpr auto kDen = static_cast<Wide>(Scale::den);
      const auto count = static_cast<Wide>(from.count());
      const Wide rest = count % kDen * kNum;
      const Wide carry = rest % kDen > 0 ? 1 : 0;
      return To(static_cast<ToRep>(count / kDen * kNum + rest / kDen + carry));
    } else {
      const auto whole = static_cast<ToRep>(ticks);
      return To(static_cast<long double>(whole) < ticks ? static_cast<ToRep>(whole + 1) : whole);
    }
  }
}

template <typename Rep, typename Period>
constexpr Nanos to_nanos(std::chrono::duration<Rep, Period> from) noexcept {
  return saturating_ceil<std::chrono::duration<Nanos, std::nano>>(from).count();
}

// `span` must not be negative.
constexpr Nanos saturating_add(Nanos time, Nanos span) noexcept {
  return time > kMaxNanos - span ? kMaxNanos : time + span;
}

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_SATURATING_H_
