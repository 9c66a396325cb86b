// One-time initialization in one byte.
#ifndef PARKLOT_PRIMITIVES_ONCE_H_
#define PARKLOT_PRIMITIVES_ONCE_H_

#include <cstdint>
#include <functional>
#include <utility>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot {

// Runs a function once, however many threads ask. After that, a call costs one load.
//
//   constinit parklot::Once once;
//   once.call_once([] { table = load_table(); });
class PARKLOT_INTERNAL_API Once {
 public:
  // Its name in std.h.
  using once_flag = Once;

  constexpr Once() noexcept = default;
  Once(const Once&) = delete;
  Once& operator=(const Once&) = delete;

  // Calls `function(args...)` unless a call has already completed, and waits if one is running. On
  // return, the effects of the completed call are visible.
  //
  // If the function throws, only its caller sees the exception, and one waiting or later caller
  // runs its own function. A function that calls its own Once waits forever.
  template <typename Function, typename... Args>
  void call_once(Function&& function, Args&&... args) {
    if (!is_completed()) [[unlikely]] {
      call_slow(std::forward<Function>(function), std::forward<Args>(args)...);
    }
  }

  // If true, the effects of the completed call are visible.
  [[nodiscard]] bool is_completed() const noexcept {
    // Acquire: pairs with the release in finish().
    return state_.load(internal::kAcquire) == kDone;
  }

  // Waits until some thread's call has completed, even if none has begun.
  void wait() const noexcept {
    if (!is_completed()) wait_for_turn(/*wants_to_run=*/false);
  }

 private:
  // kRunning kParked kDone
  //    0        0      0    Not begun, or the last attempt threw.
  //    0        1      0    The same, and threads are parked in wait().
  //    1       0/1     0    A function is running; with kParked, its end must wake everyone.
  //    0        0      1    Completed. Final.
  static constexpr std::uint8_t kRunning = 1;
  static constexpr std::uint8_t kParked = 2;
  static constexpr std::uint8_t kDone = 4;

  // Ends the turn on every way out of the function.
  struct Attempt {
    Once* once;
    std::uint8_t outcome = 0;
    ~Attempt() { once->finish(outcome); }
  };

  // Out of line, or Clang saves its registers ahead of the fast path.
  template <typename Function, typename... Args>
  PARKLOT_INTERNAL_NOINLINE void call_slow(Function&& function, Args&&... args) {
    if (!wait_for_turn(/*wants_to_run=*/true)) return;
    Attempt attempt{this};
    static_cast<void>(std::invoke(std::forward<Function>(function), std::forward<Args>(args)...));
    attempt.outcome = kDone;
  }

  // True if the caller is now the one to run its function, false once a call has completed.
  bool wait_for_turn(bool wants_to_run) const noexcept;
  void finish(std::uint8_t outcome) noexcept;

  mutable internal::Atomic<std::uint8_t> state_{0};
};

static_assert(sizeof(Once) == 1);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_ONCE_H_
