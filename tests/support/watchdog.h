// Including this header gives every test of the program a time limit. A test that overruns it is
// named on standard error, and the program aborts.
//
// On POSIX it uses alarm() and SIGALRM, which tests must leave alone. It starts no thread there, so
// a test can still fork, or run in a process that has only ever had one thread.
#ifndef PARKLOT_TESTS_SUPPORT_WATCHDOG_H_
#define PARKLOT_TESTS_SUPPORT_WATCHDOG_H_

#include <array>
#include <cstdio>
#include <cstdlib>

#include "gtest/gtest.h"

#ifdef _WIN32
#include <chrono>
#include <future>
#else
#include <unistd.h>

#include <csignal>
#include <cstring>
#endif

namespace parklot::test {

class Watchdog : public testing::EmptyTestEventListener {
 public:
  // Longer than await()'s limit, whose message is more exact, and shorter than Bazel's. Under
  // an emulator each death of a death test translates the program anew, so the build sets more.
#ifdef PARKLOT_TEST_WATCHDOG_SECONDS
  static constexpr unsigned kDefaultSeconds = PARKLOT_TEST_WATCHDOG_SECONDS;
#else
  static constexpr unsigned kDefaultSeconds = 50;
#endif

  // Gives the running test `seconds` from now.
  static void restart(unsigned seconds) {
    stop();
    const testing::TestInfo& test = *testing::UnitTest::GetInstance()->current_test_info();
    static_cast<void>(std::snprintf(message_.data(), message_.size(),
                                    "watchdog: %s.%s is still running after %u s\n",
                                    test.test_suite_name(), test.name(), seconds));
    start(seconds);
  }

 private:
  void OnTestStart(const testing::TestInfo& /*test*/) override { restart(kDefaultSeconds); }
  void OnTestEnd(const testing::TestInfo& /*test*/) override { stop(); }

#ifdef _WIN32
  static void start(unsigned seconds) {
    finished_ = {};
    watcher_ = std::async(std::launch::async, [seconds, finished = finished_.get_future()] {
      if (finished.wait_for(std::chrono::seconds(seconds)) == std::future_status::ready) return;
      std::fputs(message_.data(), stderr);
      std::fflush(stderr);
      std::abort();
    });
  }

  static void stop() {
    if (!watcher_.valid()) return;
    finished_.set_value();
    watcher_.get();
  }

  static inline std::future<void> watcher_;
  static inline std::promise<void> finished_;
#else
  static void start(unsigned seconds) {
    struct sigaction action = {};
    action.sa_handler = [](int) {
      [[maybe_unused]] const auto written =
          write(STDERR_FILENO, message_.data(), std::strlen(message_.data()));
      std::abort();
    };
    sigaction(SIGALRM, &action, nullptr);
    alarm(seconds);
  }

  static void stop() { alarm(0); }
#endif

  static inline std::array<char, 512> message_{};
};

inline const bool kWatchdogInstalled = [] {
  testing::UnitTest::GetInstance()->listeners().Append(new Watchdog);
  return true;
}();

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_WATCHDOG_H_
