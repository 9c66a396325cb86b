// Stopping a thread after a chosen number of instructions, by x86-64's trap flag. That shows what a
// call does in its first microsecond, without a clock.
#ifndef PARKLOT_TESTS_PROCESS_PRELOAD_STEPPING_H_
#define PARKLOT_TESTS_PROCESS_PRELOAD_STEPPING_H_

#include <ucontext.h>

#include <atomic>
#include <csignal>

#include "parklot/tests/process/preload/posix.h"

#ifdef __x86_64__

namespace parklot::test {

// After a poll in vain, up to this many waits for the same object do not poll.
inline constexpr int kMostSkippedPolls = 128;

// One at a time. It must outlive the thread that it stops.
class Breakpoint {
 public:
  Breakpoint() {
    is_reached_ = false;
    is_passed_ = false;
    catch_with_context(SIGTRAP, on_step);
  }

  static void catch_with_context(int signal, void (*handler)(int, siginfo_t*, void*)) {
    struct sigaction action = {};
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = handler;
    sigaction(signal, &action, nullptr);
  }

  // Has the calling thread stop after so many more instructions.
  static void set(int steps) {
    steps_left_ = steps;
    raise(SIGTRAP);
  }

  // The same from a signal handler, for the code that it has interrupted.
  static void set(int steps, void* context) {
    steps_left_ = steps;
    flags_in(context) |= kTrapFlag;
  }

  [[nodiscard]] static bool is_reached() { return is_reached_; }

  // Lets the thread run on, whether or not it has got there.
  static void pass() { is_passed_ = true; }

 private:
  static constexpr greg_t kTrapFlag = 0x100;

  static greg_t& flags_in(void* context) {
    return static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_EFL];
  }

  static void on_step(int /*signal*/, siginfo_t* /*details*/, void* context) {
    flags_in(context) |= kTrapFlag;
    if (steps_left_-- > 0 && !is_passed_) return;
    flags_in(context) &= ~kTrapFlag;
    is_reached_ = true;
    // A raw call, which is no cancellation point.
    const timespec moment = {0, 100'000};
    while (!is_passed_) syscall(SYS_nanosleep, &moment, nullptr);
  }

  static inline std::atomic<int> steps_left_;
  static inline std::atomic<bool> is_reached_;
  static inline std::atomic<bool> is_passed_;
};

}  // namespace parklot::test

#endif  // __x86_64__

#endif  // PARKLOT_TESTS_PROCESS_PRELOAD_STEPPING_H_
