// When a wait gives up.
#ifndef PARKLOT_PARKING_DEADLINE_H_
#define PARKLOT_PARKING_DEADLINE_H_

#include <array>
#include <cstring>
#include <type_traits>

#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/saturating.h"

namespace parklot {

class Deadline;
struct ParkOptions;

namespace internal {

// Each type that can express a deadline has an overload of deadline_after or deadline_at. The tag
// lets argument-dependent lookup find those that later headers add.
struct TimeTag {};

template <typename T>
concept Duration = requires(const T& span) { deadline_after(TimeTag{}, span); };

template <typename T>
concept TimePoint = requires(const T& time) { deadline_at(TimeTag{}, time); };

// Stands in for std::chrono::is_clock, which libc++ lacks.
template <typename T>
concept StandardClock = requires {
  T::is_steady;
  requires std::is_same_v<typename T::duration,
                          std::chrono::duration<typename T::rep, typename T::period>>;
  requires std::is_same_v<typename T::time_point::duration, typename T::duration>;
  requires std::is_same_v<decltype(T::now()), typename T::time_point>;
};

// A std::chrono time point of a clock that the OS cannot sleep on.
template <typename T>
concept OnForeignClock = requires { typename T::clock; } &&
                         !std::is_same_v<typename T::clock, std::chrono::steady_clock> &&
                         !std::is_same_v<typename T::clock, std::chrono::system_clock>;

struct DeadlineAccess;

}  // namespace internal

// A moment on some clock, or never. Every `*_until` function takes one, so that several waits can
// share one budget:
//
//   const auto deadline = parklot::Deadline::after(std::chrono::milliseconds(50));
//   if (first.try_lock_until(deadline) && second.try_lock_until(deadline)) ...
//
// Conversions round up and saturate: a wait never ends early, max() waits forever, and zero,
// negative, past and NaN values have already expired.
class Deadline {
 public:
  // The same as never().
  constexpr Deadline() noexcept = default;

  static constexpr Deadline never() noexcept { return {}; }

  // `span` from now, on the steady clock. Takes any std::chrono duration.
  template <internal::Duration Span>
  static Deadline after(const Span& span) noexcept {
    return deadline_after(internal::TimeTag{}, span);
  }

  // Takes a time point of any clock. A system_clock deadline follows changes to the wall clock.
  // With a clock of your own, a wait sleeps for the time that seems to be left and then asks the
  // clock again. Its now() must not throw: the timed functions of std.h and of the condition
  // variables pass an exception on only if they are given the time point itself.
  template <internal::TimePoint Time>
  static Deadline at(const Time& time) noexcept {
    return deadline_at(internal::TimeTag{}, time);
  }

  [[nodiscard]] constexpr bool is_never() const noexcept {
    return alarm_.clock == internal::Alarm::kNone && time_left_ == nullptr;
  }

  // Whether the deadline's clock has reached it.
  [[nodiscard]] bool expired() const noexcept {
    if (time_left_ != nullptr) return time_left_(ticks_) <= 0;
    if (alarm_.clock == internal::Alarm::kNone) return false;
    return alarm_.time <=
           (alarm_.clock == internal::Alarm::kWall ? internal::wall_now() : internal::steady_now());
  }

  // Defined in parking_lot.h.
  constexpr operator ParkOptions() const noexcept;  // NOLINT(google-explicit-constructor)

 private:
  friend struct internal::DeadlineAccess;
  using Ticks = std::array<unsigned char, 16>;

  // For the two clocks that the OS can sleep on.
  internal::Alarm alarm_;
  // For any other clock: the time point in that clock's own representation, and its reader.
  internal::Nanos (*time_left_)(const Ticks&) = nullptr;
  Ticks ticks_{};
};

namespace internal {

// Reads the clock. Zero if it has reached `time`, and otherwise at least one.
template <typename Clock, typename Span>
Nanos nanos_until(const std::chrono::time_point<Clock, Span>& time) {
  static_assert(StandardClock<Clock>, "a deadline's clock must meet the Clock requirements");
  const auto end = saturating_ceil<typename Clock::duration>(time.time_since_epoch());
  const typename Clock::duration now = Clock::now().time_since_epoch();
  if (!(now < end)) return 0;
  // In floating point because the difference may not fit the clock's own type.
  using Left = std::chrono::duration<long double, typename Clock::duration::period>;
  const Nanos left = to_nanos(Left(end) - Left(now));
  return left > 0 ? left : 1;
}

struct DeadlineAccess {
  static constexpr Deadline on(Alarm::Clock clock, Nanos time) noexcept {
    Deadline deadline;
    if (time != kMaxNanos) deadline.alarm_ = {clock, time};
    return deadline;
  }

  template <typename Clock>
  static Deadline on_foreign(typename Clock::duration since_epoch) noexcept {
    static_assert(sizeof since_epoch <= sizeof(Deadline::Ticks) &&
                      std::is_trivially_copyable_v<decltype(since_epoch)>,
                  "parklot needs a clock whose ticks are a plain number of at most 16 bytes");
    Deadline deadline;
    std::memcpy(deadline.ticks_.data(), &since_epoch, sizeof since_epoch);
    deadline.time_left_ = &time_left<Clock>;
    return deadline;
  }

  // A deadline that is `Nanos reader()` away. The reader must outlive it.
  template <typename Reader>
  static Deadline read_by(const Reader& reader) noexcept {
    const void* address = &reader;
    Deadline deadline;
    std::memcpy(deadline.ticks_.data(), static_cast<const void*>(&address), sizeof address);
    deadline.time_left_ = [](const Deadline::Ticks& ticks) -> Nanos {
      const void* stored = nullptr;
      std::memcpy(static_cast<void*>(&stored), ticks.data(), sizeof stored);
      return (*static_cast<const Reader*>(stored))();
    };
    return deadline;
  }

  // When a sleeper should next ask whether `deadline` has expired.
  static Alarm alarm(const Deadline& deadline) noexcept {
    if (deadline.time_left_ == nullptr) return deadline.alarm_;
    const Nanos left = deadline.time_left_(deadline.ticks_);
    return {Alarm::kSteady, saturating_add(steady_now(), left)};
  }

  // Whether `deadline` is more than `span` away.
  static bool is_beyond(const Deadline& deadline, Nanos span) noexcept {
    const Alarm end = alarm(deadline);
    if (end.clock == Alarm::kNone) return true;
    return end.time > saturating_add(end.clock == Alarm::kWall ? wall_now() : steady_now(), span);
  }

 private:
  template <typename Clock>
  static Nanos time_left(const Deadline::Ticks& ticks) noexcept {
    typename Clock::duration end{};
    std::memcpy(static_cast<void*>(&end), ticks.data(), sizeof end);
    return nanos_until(std::chrono::time_point<Clock>(end));
  }
};

template <typename Rep, typename Period>
Deadline deadline_after(TimeTag /*tag*/, std::chrono::duration<Rep, Period> span) noexcept {
  const Nanos nanos = to_nanos(span);
  return DeadlineAccess::on(Alarm::kSteady,
                            nanos > 0 ? saturating_add(steady_now(), nanos) : kMinNanos);
}

template <typename Clock, typename Span>
Deadline deadline_at(TimeTag /*tag*/, std::chrono::time_point<Clock, Span> time) noexcept {
  static_assert(StandardClock<Clock>, "a deadline's clock must meet the Clock requirements");
  const Span since_epoch = time.time_since_epoch();
  if constexpr (std::is_same_v<Clock, std::chrono::steady_clock>) {
    return DeadlineAccess::on(Alarm::kSteady, to_nanos(since_epoch));
  } else if constexpr (std::is_same_v<Clock, std::chrono::system_clock>) {
    return DeadlineAccess::on(Alarm::kWall, to_nanos(since_epoch));
  } else {
    return DeadlineAccess::on_foreign<Clock>(
        saturating_ceil<typename Clock::duration>(since_epoch));
  }
}

inline Deadline deadline_at(TimeTag /*tag*/, const Deadline& deadline) noexcept { return deadline; }

}  // namespace internal
}  // namespace parklot

#endif  // PARKLOT_PARKING_DEADLINE_H_
