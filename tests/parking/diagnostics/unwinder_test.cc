// On sound stacks, our unwinder must find what the compiler's own does.
#include "parklot/platform/internal/diagnostics/capture/unwinder.h"

#include <alloca.h>
#include <unwind.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/tests/parking/diagnostics/waiting.h"
#include "parklot/tests/support/watchdog.h"

namespace {

using Frames = std::vector<void*>;

// Without those up to and including this function's, in which the two differ.
Frames from(const void* caller, Frames frames) {
  frames.erase(frames.begin(), std::find(frames.begin(), frames.end(), caller));
  return frames;
}

[[gnu::noinline]] void compare() {
  Frames theirs;
  const auto add = [](_Unwind_Context* context, void* frames) {
    if (const auto address = _Unwind_GetIP(context); address != 0) {
      static_cast<Frames*>(frames)->push_back(reinterpret_cast<void*>(address));
    }
    return _URC_NO_REASON;
  };
  _Unwind_Backtrace(add, &theirs);
  Frames ours(1000);
  errno = EDOM;
  ours.resize(parklot::internal::capture_frames(ours.data(), ours.size()));
  EXPECT_EQ(errno, EDOM);
  const void* caller = __builtin_return_address(0);
  EXPECT_GE(from(caller, theirs).size(), 3U);
  EXPECT_EQ(from(caller, ours), from(caller, theirs));
}

void use(void* memory) { __asm__ volatile("" : : "r"(memory) : "memory"); }

// Each of these has a frame of another shape, and calls the next.
[[gnu::noinline]] void with_large_frame() {
  std::array<char, 300'000> large;  // NOLINT(cppcoreguidelines-pro-type-member-init)
  use(large.data());
  compare();
  use(large.data());
}

[[gnu::noinline]] void with_clean_up(int depth) {
  std::string text(100, 'x');
  use(text.data());
  depth == 0 ? with_large_frame() : with_clean_up(depth - 1);
}

[[gnu::noinline]] void with_growing_frame(std::size_t size) {
  use(alloca(size));
  with_clean_up(5);
  waiting::keep_frame();
}

[[gnu::noinline]] void with_realigned_frame(std::size_t size) {
  alignas(256) char aligned = 0;
  use(&aligned);
  use(alloca(size));
  with_growing_frame(size);
  use(&aligned);
}

volatile std::size_t unknown_size = 5000;

TEST(Unwinder, AgreesOnFramesOfEveryShape) { with_realigned_frame(unknown_size); }

TEST(Unwinder, AgreesOnAnotherThread) { std::thread(with_realigned_frame, 100).join(); }

TEST(Unwinder, AgreesThroughTheCLibrary) {
  std::array numbers = {5, 3, 8, 1, 9, 2, 7};
  std::qsort(numbers.data(), numbers.size(), sizeof(int), [](const void* a, const void* b) {
    compare();
    return *static_cast<const int*>(a) - *static_cast<const int*>(b);
  });
}

TEST(Unwinder, AgreesInAnExceptionHandler) {
  try {
    throw std::runtime_error("thrown");
  } catch (const std::runtime_error&) {
    with_clean_up(1);
  }
}

TEST(Unwinder, AgreesInASignalHandler) {
#ifndef __x86_64__
  GTEST_SKIP() << "Only on x86-64 does the return from a handler have unwind tables";
#endif
  const auto before = std::signal(SIGUSR1, [](int) { with_clean_up(1); });  // NOLINT
  ASSERT_EQ(std::raise(SIGUSR1), 0);
  static_cast<void>(std::signal(SIGUSR1, before));
}

[[gnu::noinline]] std::size_t depth_below(int levels) {
  const std::size_t depth =
      levels == 0 ? parklot::internal::capture_stack().depth : depth_below(levels - 1);
  waiting::keep_frame();
  return depth;
}

TEST(Unwinder, KeepsTheInnermostFramesOfADeepStack) {
  EXPECT_EQ(depth_below(500), parklot::internal::Stack::kMostFrames);
  EXPECT_EQ(parklot::internal::capture_frames(nullptr, 0), 0U);
}

}  // namespace
