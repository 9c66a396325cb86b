// One-time initialization in one byte.
#ifndef PARKLOT_PRIMITIVES_ONCE_H_
#define PARKLOT_PRIMITIVES_ONCE_H_

#include <cstddef>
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
  // The name in std.h, so that `flag.~once_flag()` compiles and a derived class can name its base.
  using once_flag = Once;

  constexpr Once() noexcept = default;
  Once(const Once&) = delete;
  Once& operator=(const Once&) = delete;

  // Calls `function(args...)` unless a call has already completed, and waits if one is running. On
  // return, the effects of the completed call are visible.
  //
  // If the function throws, only its caller sees the exception, and one waiting or later caller
  // runs its own function. A function that calls its own Once waits forever.
  //
  // A forked child does not wait for a thread that it does not have: if another thread was running
  // its function at the fork, the child's first caller runs its own. If the function itself forks,
  // the child must not call this Once from inside it, or the function runs again.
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
    if (!is_completed()) begin_or_wait(/*attempt=*/nullptr);
  }

 private:
  // kRunning kParked kDone
  //    0        0      0    Not begun, or the last attempt threw.
  //    0        1      0    The same, and threads are parked in wait().
  //    1       0/1     0    A function is running; with kParked, its end must wake everyone.
  //    0        0      1    Completed. Final.
  //
  // With kRunning, the five highest bits hold the stamp of the process in which the run began. See
  // primitives/internal/once/runs.h.
  static constexpr std::uint8_t kRunning = 1;
  static constexpr std::uint8_t kParked = 2;
  static constexpr std::uint8_t kDone = 4;
  static constexpr unsigned kStampShift = 3;

  // One caller's run of its function.
  struct Attempt {
    std::uint8_t running = 0;  // The state that it set, apart from kParked.
    bool has_completed = false;
    std::size_t entry = 0;      // Its place in the list of runs,
    std::uintptr_t thread = 0;  // and the thread under which it is listed there.
  };

  // Ends the run on every way out of the function.
  struct Finisher {
    Once* once;
    const Attempt* attempt;
    ~Finisher() { once->finish(*attempt); }
  };

  // Out of line, or Clang saves its registers ahead of the fast path.
  template <typename Function, typename... Args>
  PARKLOT_INTERNAL_NOINLINE void call_slow(Function&& function, Args&&... args) {
    Attempt attempt;
    if (!begin_or_wait(&attempt)) return;
    const Finisher finisher{this, &attempt};
    static_cast<void>(std::invoke(std::forward<Function>(function), std::forward<Args>(args)...));
    attempt.has_completed = true;
  }

  // True if the caller is now the one to run its function, false once a call has completed. With
  // null it only waits.
  bool begin_or_wait(Attempt* attempt) const noexcept;
  // Whether a function is running on a thread that this process has.
  [[nodiscard]] bool has_runner(std::uint8_t state) const noexcept;
  [[nodiscard]] bool try_to_begin(std::uint8_t state, Attempt& attempt) const noexcept;
  void finish(const Attempt& attempt) noexcept;

  mutable internal::Atomic<std::uint8_t> state_{0};
};

static_assert(sizeof(Once) == 1);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_ONCE_H_
